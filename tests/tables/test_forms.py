"""One table, saved in many ways, gives the same z-scores."""

import csv
import gzip
import io
import zipfile

import openpyxl
import pandas as pd
import polars as pl
import pytest
from helpers import close
from hypothesis import given
from hypothesis import strategies as st

from dirrep import TableError, read_studies
from dirrep.tables.files import Request, open_grid

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

LABELS = ["Müller 2001", "O'Brien, K.", 'The "big" one', "a;b", "<b>", "Ça", "x|y", "ISIS-2", "7"]
studies = st.lists(
    st.tuples(st.sampled_from(LABELS), st.integers(-99_999, 99_999), st.integers(1, 99_999)),
    min_size=1,
    max_size=8,
)


@given(studies, st.data())
def test_text_in_any_form(rows, data):
    def pick(*options):
        return data.draw(st.sampled_from(options))

    delimiter, encoding = (
        pick(*",;\t "),
        pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"),
    )
    mark, minus = pick(".", ","), pick("-", "–" if encoding == "cp1252" else "−")
    pad, case = pick("", " ") * (delimiter != " "), pick(str.lower, str.upper, str.title)

    def number(value):
        return pad + f"{value / 1e4:.4f}".replace(".", mark).replace("-", minus) + pad

    table = [[pad + case(name) + pad for name in ("study", "estimate", "se")]]
    table += [[label, number(estimate), number(se)] for label, estimate, se in rows]
    table.append(["Lost", pick("NA", "n/a", ".", "Not estimable", "#N/A"), number(5)])
    order = data.draw(st.permutations(range(3)))
    table = [[row[i] for i in order] for row in table]
    if delimiter != " " and pick(False, True):
        table = [["", *row, "", ""] for row in table]
    table.insert(pick(1, 2), [])
    table[:0] = pick([], [["Estimate and se by study"], []], [["Table 1", "results"]])
    stream = io.StringIO()
    quoting = pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    csv.writer(
        stream,
        delimiter=delimiter,
        lineterminator=pick("\n", "\r\n", "\r", "\r\r\n"),
        quoting=quoting,
    ).writerows(table)
    content = pick(bytes, gzip.compress)(stream.getvalue().encode(encoding))

    read = read_studies(io.BytesIO(content))
    assert list(read.labels) == [label for label, _, _ in rows]
    assert read.z == close([estimate / se for _, estimate, se in rows], 1e-12)
    assert "'Lost'" in read.skipped[-1].reason


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    stream.seek(0)
    return stream


@given(studies, st.sampled_from(["xlsx", "pandas", "indexed", "nullable", "polars", "parquet"]))
def test_workbooks_and_frames(rows, form):
    rows = [(label, estimate / 7, se) for label, estimate, se in rows] + [("Lost", None, 1)]
    names = ["study", "estimate", "se"]
    frame, parquet = pl.DataFrame(rows, schema=names, orient="row"), io.BytesIO()
    frame.write_parquet(parquet)
    source = {
        "xlsx": lambda: workbook(
            notes=[["Read me"]], data=[["Title"], [], [None, *names], *([None, *r] for r in rows)]
        ),
        "pandas": lambda: pd.DataFrame(rows, columns=names),
        "indexed": lambda: pd.DataFrame(rows, columns=names).set_index("study").rename_axis(None),
        "nullable": lambda: pd.DataFrame(rows, columns=names).convert_dtypes(),
        "polars": lambda: frame,
        "parquet": lambda: io.BytesIO(parquet.getvalue()),
    }[form]()
    read = read_studies(source)
    assert list(read.labels) == [label for label, _, _ in rows[:-1]]
    assert read.z == close([estimate / se for _, estimate, se in rows[:-1]], 1e-12)


def test_two_sheets_of_studies_need_a_choice(as_command):
    sheets = {"pain": [["study", "z"], ["A", 1]], "death": [["study", "z"], ["A", 2]]}
    with pytest.raises(TableError, match="--sheet"):
        read_studies(workbook(**sheets))
    assert read_studies(workbook(**sheets), sheet="death").z.tolist() == [2]


def test_another_code_page(save, as_command):
    path = save("study,z\nДвина,1".encode("cp1251"))
    assert "--encoding" in read_studies(path).warnings[0]
    assert read_studies(path, encoding="cp1251").labels == ("Двина",)


def test_limits(save):
    large = b"study,z\n" + b"A,1\n" * 9_000_000
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/worksheets/sheet1.xml", large)
    for content in large, gzip.compress(large, 1), archive.getvalue():
        with pytest.raises(TableError, match="the limit is 32 MB"):
            read_studies(save(content))
    with pytest.raises(TableError, match="the limit is 10,000"):
        read_studies(save(large[: 8 + 4 * 10_001]))
    with pytest.raises(TableError, match="20,000 columns"):
        read_studies(save("study,z" + ",x" * 20_000 + "\nA,1" + ",1" * 20_000))


@pytest.mark.parametrize(
    ("above", "header", "below"),
    [
        ("", "trial,pain.a,n.a,D1,D2", "Kerr,6,44,low,high / Munk,4,30,high,low"),
        ("", "trial,pain,D1,D2", "Kerr,unclear,low,high / Munk,4,low,low / Ng,5,high,high"),
        ("Estimate,se,,", "trial,a,b,c", "Kerr,0.5,0.1,3 / Munk,0.2,0.1,4"),
        ("Setting,value / alpha,0.05", "trial,a,b", "Kerr,0.5,0.1 / Munk,0.2,0.1"),
        (",Drug,,Placebo,", "trial,a,b,c,d", "Kerr,1,20,3,20 / Munk,2,30,4,30"),
        ("", "trial,estimate,se", "name,mmHg,mmHg / Kerr,0.5,0.1 / Munk,0.2,0.1"),
        ("", "trial,a,b", "Kerr,1,2 / Munk,0.2,0.1 / Ng,0.3,0.1"),
        ("", "trial,a", "Kerr,0.5 / trial,a / Munk,0.2"),
        ("", "trial,a,b,,", "Kerr,0.5,0.1,, / Munk,0.2,0.1,, / model,estimate,se,c,d / RE,1,2,3,4"),
        ("Table 1,,", "transcript,2019,2020", "t1,1.5,2.5 / t2,0.5,-1.5"),
        ("", "trial,a", "#1,0.5 / #2,0.2"),
        ("", "trial,a", "Kerr,0.7 (90% CI 0.5-0.9) / Munk,0.8 (90% CI 0.6-1.1)"),
        ("", "path,title", "a.csv,North / b.csv,South"),
    ],
)
def test_the_header_is_found_by_its_shape(above, header, below):
    text = "\n".join([above, header, below]).replace(" / ", "\n")
    grid = open_grid(io.StringIO(text), Request(10**6, known="estimate se low high"))
    assert grid.headers == header.split(",")


@pytest.mark.parametrize("text", ["Kerr,6,44,low,high\nMunk,4,30,low,low", "A,1,2\nB,3,4\nC,5,6"])
def test_a_row_of_data_is_never_the_header(text):
    with pytest.raises(TableError, match="no header row"):
        read_studies(io.StringIO(text))


@pytest.mark.parametrize("label", ["Study", "Who"])
def test_spaces_inside_cells_do_not_split_them(label):
    text = f"{label}\tOR (95% CI)\nKerr 2003\t0.5 (0.3–0.8)\nMunk 2012\t0.6 (0.4–0.9)"
    grid = open_grid(io.StringIO(text), Request(10**6, known="study or"))
    assert grid.headers == [label, "OR (95% CI)"]
