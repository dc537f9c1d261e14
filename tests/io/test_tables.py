import re

import numpy as np
import pytest

from obk.cli import main
from obk.core.errors import FileWarning, InputError
from obk.io import Limits, read_matrix, read_vector

pytestmark = pytest.mark.filterwarnings("ignore::obk.FileWarning")
VECTOR = [1.5, -2, 3000]


@pytest.mark.parametrize(
    "text",
    [
        "1.5 -2 3000",
        "1.5, -2, 3000,\n",
        "1,5\t-2\t3000\n",
        "1,5 -2 3.000\n",
        '"1,5","-2","3000"\n',
        '"1,5"\n-2\n3000\n',
        "sep=;\nKraft;;\n1,5;;\n;;\n-2;;\n3 000;;\n",
        '1.5\n-2\n"3,000"\n',
        "# made by NumPy\n1.5e+00\n\u22122.\n+3E3\n\x1a",
        ",,\n,f,\n,1.5,\n,-2,\n,3000,\n",
        'Report, May 2024\n""\nf\n1.5\n-2\n3000\n',
        '"","x"\n"1",1.5\n"2",-2\n"3",3000\n',
        ",0,\n0,1.5,\n1,-2.0,\n2,3000.0,\n",
        "\t0\n0\t1.5\n1\t-2.0\n2\t3000.0\n",
        "node,load,note\n1,1.5,ok\n2,-2,\n3,3000,ok\n",
        "name;f\nleft;1,5\nmiddle;-2\nright;3000\n",
        "left 1.5\nmiddle -2\nright 3000\n",
        "Träger\n1.5\n-2\n3000\n".encode("cp1252"),
        "1.5\n-2\n3000\n".encode("utf-16-be"),
        "1.5\n-2\n3000\n".encode("utf-32"),
    ],
)
def test_forms_of_a_vector(saved, text):
    assert read_vector(saved(text)).tolist() == VECTOR
    assert read_vector(saved(text), length=3).tolist() == VECTOR


@pytest.mark.parametrize(
    "text",
    [
        " (1.5+2j)\n (0-3e-1j)\n",
        "1.5 + 2i\n0 - 0.3i\n",
        "1.5+2I,-0.3I\n",
        " (1.5,2.0)\n (  0.0 , -0.3D0 )\n",
        "(1.5,2.0) (0.0,-0.3)\n",
        "1,5+2i;0-0,3i\n",
        ",0\n0,(1.5+2j)\n1,-0.3j\n",
    ],
)
def test_complex_spellings(saved, text):
    assert read_vector(saved(text)).tolist() == [1.5 + 2j, -0.3j]


@pytest.mark.parametrize(
    ("text", "flag", "option", "expected"),
    [
        ("1,5\n2,5\n", "--decimal", {"decimal": ","}, [1.5, 2.5]),
        ("1,5\n2,5\n", "--column", {"column": 2}, [5, 5]),
        ("1,5\n", "--decimal", {"length": 2}, [1, 5]),
        ("1,5\n", "--decimal", {"decimal": "."}, [1, 5]),
        ("1,500\n2\n", "--decimal", {"decimal": "."}, [1500, 2]),
        ("1,500\n2\n", "--decimal", {"decimal": ","}, [1.5, 2]),
        ("f,g\n1,5\n2,6\n", "--column", {"column": "G"}, [5, 6]),
        ("0\n1.0\n2.5\n", "--rhs-header", {"header": 0}, [0, 1, 2.5]),
        ("0\n1.0\n2.5\n", "--rhs-header", {"length": 3}, [0, 1, 2.5]),
        ("2024 loads\n1\n2\n", "line 2", {"header": 1}, [1, 2]),
        (" 1. 2. 3.\n 4. 5.\n", "line 2: 2 columns", {"length": 5}, [1, 2, 3, 4, 5]),
    ],
)
def test_an_ambiguous_vector_is_refused_until_an_option_settles_it(
    saved, text, flag, option, expected
):
    with pytest.raises(InputError, match=flag):
        read_vector(saved(text))
    assert read_vector(saved(text), **option).tolist() == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1.5x\n2\n3\n", "line 1: '1.5x' is not a number"),
        ("O.5\n2\n3\n", "line 1: 'O.5' is not a number"),
        ("f\nabout 1.5\n2\n", "line 2"),
        ("NA\n2\n3\n", "line 1: 'NA'"),
        ("nan\n2\n3\n", "a NaN at row 1"),
        ("1\n#N/A\n3\n", "line 2: '#N/A'"),
        ('f\n""\n2.0\n3.0\n', "line 2: value 1 is missing"),
        ('f\n1.0\n""\n3.0\n', "line 3: value 1 is missing"),
        (",f\n0,\n1,\n", "line 2: value 1 is missing"),
        ("a,\nb,2\nc,3\n", "line 1: value 1 is missing"),
        ("a,n/a\nb,2\nc,3\n", "line 1: 'n/a'"),
        ("1\n2\nTotal\n", "line 3 may sum up"),
        ("15%\n20%\n", "line 1: '15%'"),
        ("2024-01\n2024-02\n", "line 1: '2024-01'"),
        ("only words\n", "no numbers"),
    ],
)
def test_a_wrong_value_is_never_passed_over(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_vector(saved(text))


def test_a_wrong_length_is_refused(saved):
    with pytest.raises(InputError, match=r"pandas.*--rhs-header"):
        read_vector(saved("0\n1\n2\n"), length=2)


@pytest.mark.parametrize(
    "text",
    [
        "4,-1.5,0\n0,2,3\n",
        "Load case 3\na b c\n4 -1,5 0\n0 2 3\n",
        "Stiffness;;\n\nx;y;z\n4;-1,5;0\n0;2;3\n",
        ",0,1,2\n0,4.0,-1.5,0.0\n1,0.0,2.0,3.0\n",
        "first,4,-1.5,0\nsecond,0,2,3\n",
        "a,b,,c,note\n4,-1.5,,0,ok\n0,2,,3,\n",
        "u,v,w\n17,4,-1.5,0\n5,0,2,3\n",
        "x1\tx2\tx3\n17\t4\t-1.5\t0\n5\t0\t2\t3\n",
        "u v w\nfirst 4 -1.5 0\nsecond 0 2 3\n",
    ],
)
def test_forms_of_a_matrix(saved, text):
    assert read_matrix(saved(text)).toarray().tolist() == [[4, -1.5, 0], [0, 2, 3]]


@pytest.mark.parametrize(
    ("text", "cause", "option", "shape"),
    [
        ("0,1\n4.0,1.5\n0.0,2.0\n", "pandas.*--header", {"header": 1}, (2, 2)),
        (
            "1 1 4.5\n2 1 2\n2 2 1\n3 3 7\n",
            "triplets=True.*dense=True",
            {"dense": True},
            (4, 3),
        ),
        ("0,1,2\n4,1,0\n0,2,7\n", "pandas.*--header", {"header": 1}, (2, 3)),
        ("0,1\n3,4\n5,6\n", "pandas.*header=", {"header": 0}, (3, 2)),
        ("0\t1\n2.5\t7\n", "pandas.*header=", {"header": 1}, (1, 2)),
        ("Stiffness matrix\n4 1 0\n1 4 1\n0 1 4\n", "row numbers", {"dense": True}, (3, 3)),
        ("a,b\n0.5,1,2\n1.5,3,4\n", "row numbers", {"dense": True}, (2, 3)),
        ("node,a\n101,1.5\n105,2\n", "row numbers", {"dense": True}, (2, 2)),
        ("0,.5\n1,.7\n2,.1\n3,.9\n", "row numbers.*--dense", {"dense": True}, (4, 2)),
    ],
)
def test_a_doubtful_matrix_is_refused_until_an_option_settles_it(saved, text, cause, option, shape):
    with pytest.raises(InputError, match=cause):
        read_matrix(saved(text))
    assert read_matrix(saved(text), **option).shape == shape


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,2,3\n4,5\n", "line 2: 2 columns, but line 1 has 3"),
        ("a,b,c\n1,2,\n4,5,\n", "line 2: value 3 is missing"),
        ("x,1,2\nTotal,3,4\n", "line 2 may sum up"),
        ("0,1,\n4,5,6\n7,8,9\n", "line 1"),
        (",2\n4,5\n", "line 1: value 1 is missing"),
        ("x,2,3\n4,5,6\n", "line 1: 'x' is not a number"),
    ],
)
def test_a_gap_in_a_matrix_is_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_matrix(saved(text))


@pytest.mark.parametrize(
    ("text", "line"),
    [
        ("eq,a,b\nfirst,tbd,1\nsecond,2.5,1\nthird,3.5,7\n", 2),
        ("eq,a,b\nfirst,ask Ann,1\nsecond,2.5,1\nthird,3.5,7\n", 2),
        ("eq,a,b\nfirst,later,soon\nsecond,2.5,1\nthird,3.5,7\n", 2),
        ("eq,a,b\nfirst,1\nsecond,2.5,1\nthird,3.5,7\n", 2),
        ("first,later,1\nsecond,2.5,1\nthird,3.5,7\n", 1),
        ("eq a b\nfirst later 1\nsecond 2.5 1\nthird 3.5 7\n", 2),
        ("a,b,c\nlater,soon,1\n2.5,1,2\n3.5,7,2\n", 2),
        (",a,b\n,later,1\nx,2.5,1\ny,3.5,7\n", 2),
        ("eq,f\nfirst,tbd\nsecond,2.5\nthird,3.5\n", 2),
        ("eq;f\nfirst;later\nsecond;2,5\nthird;3,5\n", 2),
    ],
)
@pytest.mark.parametrize("read", [read_matrix, read_vector])
def test_a_damaged_row_is_not_taken_for_a_heading(saved, text, line, read):
    with pytest.raises(InputError, match=f"line {line}"):
        read(saved(text))


@pytest.mark.parametrize("mark", ["n/a", "#DIV/0!", "#N/A", "NULL", "?", "<NA>"])
@pytest.mark.parametrize("form", ["{}\n2\n3\n", "{},1\n2,3\n", "a,b\n{},1\n2,3\n"])
def test_a_missing_first_value_is_no_title(saved, mark, form):
    with pytest.raises(InputError, match=re.escape(f"{mark!r} is not a number")):
        read_matrix(saved(form.format(mark)))


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("92 ℃,1,2\n95 ℃,3,4\n", "'92 ℃', was taken for labels"),
        ("T,a,b\n1st,1,2\nlast,3,4\n", "'1st', was taken for labels"),
        ("2024-01-05,1,2\n2024-01-06,3,4\n", "taken for labels"),
        ("1,2,\n3,4,\n", "only 2 of 3 columns"),
        (",1,2\n,3,4\n", "only 2 of 3 columns"),
        ("Load case 3\n1 2\n3 4\n", "line 1 might hold values"),
        ("x,1,2\n#2,5,6\ny,3,4\n", "line 2 looks like a row"),
    ],
)
def test_what_might_have_been_data_is_passed_over_with_a_word(saved, capsys, text, note):
    with pytest.warns(FileWarning, match=note):
        assert read_matrix(saved(text)).toarray().tolist() == [[1, 2], [3, 4]]
    assert main(["solve", str(saved(text))]) == 0
    assert note in capsys.readouterr().err


@pytest.mark.filterwarnings("error")
def test_an_ordinary_table_needs_no_word(saved):
    assert read_matrix(saved("# 2 rows\nReport,,\n,0,1\n0,1.0,2.0\n1,3.0,4.0\n")).shape == (2, 2)


@pytest.mark.parametrize("freedoms", [1, 2, 3, 6])
@pytest.mark.parametrize("part", [np.tril, np.asarray])
def test_lines_of_nodes_and_freedoms_are_refused_by_name(tmp_path, freedoms, part):
    K = 2.5 * np.eye(12) - np.eye(12, k=1) - np.eye(12, k=-1)
    lines = [
        [*np.add(divmod(i, freedoms), 1), *np.add(divmod(j, freedoms), 1), K[i, j]]
        for i, j in np.argwhere(part(K))
    ]
    np.savetxt(tmp_path / "K.mtx", lines, "%g", ", ")
    with pytest.raises(InputError, match="node, freedom, node, freedom and value"):
        read_matrix(tmp_path / "K.mtx")
    assert read_matrix(tmp_path / "K.mtx", dense=True).shape == (len(lines), 5)


def test_five_columns_of_small_integers_are_a_matrix(tmp_path):
    A = np.random.default_rng(0).integers(1, 9, (40, 5))
    np.savetxt(tmp_path / "A.csv", A, "%d", ",")
    assert (read_matrix(tmp_path / "A.csv") == A).sum() == A.size


@pytest.mark.parametrize(
    "text",
    [
        "Mat Object: 1 MPI process\n  type: seqaij\nrow 0: (0, 2.)  (1, -1.) \nrow 1: (1, 2.) \n",
        "Mat Object: 1 MPI process\n  type: seqaij\nrow 0: (0, 2.) \nrow 1: (1, 2.) \n",
        "# Sparse Matrix (Morse)\n# first line: n m (is symmetic) nbcoef\n2 2 0 2\n1 1 4\n2 2 5\n",
    ],
    ids=["PETSc", "PETSc diagonal", "FreeFEM"],
)
def test_another_programs_sparse_matrix_is_told_how_to_be_saved(saved, text):
    with pytest.raises(InputError, match=r"save a sparse matrix as \.mtx, .*--triplets"):
        read_matrix(saved(text))


def test_a_table_that_was_not_read_to_its_end_gets_no_exact_count(saved):
    with pytest.raises(InputError, match=r"entries: at least \d+, which is past the size limit"):
        read_matrix(saved("1 2 3\n" * 1000), limits=Limits(max_entries=5))


@pytest.mark.parametrize(("several", "end"), [(False, "column=$"), (True, "--column all$")])
def test_all_columns_are_suggested_only_where_they_can_be_had(saved, several, end):
    with pytest.raises(InputError, match=end):
        read_vector(saved("f,g\n1,2\n3,4\n"), length=2, several=several)
