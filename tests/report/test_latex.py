import numpy as np

from noisyqn.report import _latex


def test_text_stays_text_and_numbers_become_mathematics():
    rows = [["[a]_1 & 5%", 1.5e-7, np.inf, np.nan, 0.25], [r"\input{x}", 2.0, 1.0, (1.0, 2e3), 3]]
    lines = _latex.table(["p", "β†", "$x^2$", "#~", "A (b)"], rows, ["a\nb"], bold=True).split("\n")
    assert lines[1] == r"% a\nb"
    assert lines[4].split(" & ")[1:] == [
        r"$\beta$\textsuperscript{\dag}",
        r"\$x\textasciicircum{}2\$",
        r"\#\textasciitilde{}",
        r"\shortstack[r]{A\\(b)} \\",
    ]
    assert lines[6:8] == [
        r"{[}a]\_1 \& 5\% & {\boldmath$1.5{\times}10^{-7}$} & $\infty$ & -- & $0.250$ \\",
        r"\textbackslash{}input\{x\} & $2.00$ & {\boldmath$1.00$} & $1.00$ to $2.0{\times}10^{3}$"
        r" & $3$ \\",
    ]


def test_a_table_too_large_for_a_page_is_split_and_loses_nothing():
    rows = [["p", *range(15 * i, 15 * i + 15)] for i in range(60)]
    text = _latex.table(["problem", *"ABCDEFGHIJKLMNO"], rows, [], bold=False)
    assert text.count(r"\begin{tabular}{lrrrrr}") == 3 * 2
    assert sorted(map(int, text.split("$")[1::2])) == list(range(900))
