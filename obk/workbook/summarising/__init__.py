"""From runs to numbers and flags. No text is made here."""
