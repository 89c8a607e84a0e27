"""One table, saved in many ways, gives the same z-scores."""

import csv
import gzip
import io
import re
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


def test_decimal_commas_do_not_make_a_table_below_a_header_with_spaces():
    text = 'se estimate study\n0,2 0,4 "Müller 2001"\n0,1 0,3 7\n'
    assert read_studies(io.StringIO(text)).z == close([2, 3])


@pytest.mark.slow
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


@pytest.mark.slow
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


TRIALS = [["study", "estimate", "se"], ["A", 0.6, 0.2], ["B", -0.1, 0.4], ["C", 0.5, 0.1]]


def edited(rows, edit):
    """A workbook with one sheet, which ``edit`` has changed."""
    book, stream = openpyxl.load_workbook(workbook(data=rows)), io.BytesIO()
    edit(book["data"])
    book.save(stream)
    return io.BytesIO(stream.getvalue())


def rewritten(source, *changes):
    """A workbook with some of its XML replaced."""
    stream = io.BytesIO()
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            text = old.read(name).decode()
            for pattern, replacement in changes:
                text = re.sub(pattern, replacement, text)
            new.writestr(name, text)
    return io.BytesIO(stream.getvalue())


def test_a_row_beyond_the_end_of_a_sheet_is_refused():
    with pytest.raises(TableError, match="row 2,000,000,000"):
        read_studies(rewritten(workbook(data=TRIALS), ('<row r="4"', '<row r="2000000000"')))


def test_empty_cells_far_from_the_table_are_not_filled_in():
    def format_far_cells(sheet):
        for row in *range(1, 600), 2**20:  # Filled in, these rows would pass the limit on cells.
            sheet.cell(row, 2**14).number_format = "0.00"

    assert read_studies(edited(TRIALS, format_far_cells)).z == close([3, -0.25, 5])


def test_a_shared_string_counts_in_every_cell():
    def with_label(label):
        kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sharedStrings+xml"
        source = rewritten(
            workbook(data=[["study", "z"]] + [["?", 1.5]] * 2000),
            (r't="inlineStr"><is><t>\?</t></is>', 't="s"><v>0</v>'),
            ("</Types>", f'<Override PartName="/strings.xml" ContentType="{kind}"/></Types>'),
        )
        space = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
        with zipfile.ZipFile(source, "a") as book:
            book.writestr("strings.xml", f'<sst xmlns="{space}"><si><t>{label}</t></si></sst>')
        return io.BytesIO(source.getvalue())

    assert read_studies(with_label("North")).labels == ("North",) * 2000
    with pytest.raises(TableError, match="the limit is 32 MB"):
        read_studies(with_label("x" * 30_000))


def test_a_merged_cell_fills_its_rows_with_a_warning():
    rows = [["study", "p", "sign", "tails"], ["A", 0.025, "+", 1], ["B", 0.025, "-"]]
    studies = read_studies(edited(rows, lambda sheet: sheet.merge_cells("D2:D3")))
    assert studies.z == close([1.959963984540054, -1.959963984540054])
    assert "merged over several rows (D2:D3)" in studies.warnings[0]


def test_a_merged_title_or_a_study_on_two_lines_adds_nothing():
    def merge(sheet):
        for area in "A1:C2", "A4:A5", "B4:B5", "C4:C5":
            sheet.merge_cells(area)

    studies = read_studies(edited([["Estimate"], [], *TRIALS[:2], [], *TRIALS[2:]], merge))
    assert (studies.z, studies.warnings) == (close([3, -0.25, 5]), ())


def test_hidden_rows_and_sheets_are_read_with_a_warning():
    def hide(sheet):
        sheet.row_dimensions[3].hidden = True
        sheet.sheet_state = "hidden"

    studies = read_studies(edited(TRIALS, hide))
    assert studies.z == close([3, -0.25, 5])
    assert "'data', which was read, is hidden" in studies.warnings[0]
    assert "hidden or filtered out in the sheet (3)" in studies.warnings[1]


def test_a_formula_needs_its_result():
    rows = [*TRIALS, ["D", 0.3, "=1/10"]]
    with pytest.raises(TableError, match=r"row 5.*formula with no result"):
        read_studies(workbook(data=rows))
    calculated = rewritten(workbook(data=rows), ("</f><v ?/>|</f><v></v>", "</f><v>0.1</v>"))
    assert read_studies(calculated).z == close([3, -0.25, 5, 3])
    unused = read_studies(workbook(data=[[*TRIALS[0], "note"], [*TRIALS[1], "=1+1"]]))
    assert unused.z == close([3])
    assert "formula" in unused.warnings[0]
