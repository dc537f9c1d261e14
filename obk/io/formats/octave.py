import re

from obk.errors import InputError
from obk.io.arrays import Variables
from obk.io.options import Options

VARIABLE = re.compile(rb"(?!)")


def read(data: bytes, options: Options) -> Variables:
    raise InputError("not a matrix file")
