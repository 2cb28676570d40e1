"""Ranges, periods and heights are read with their file's own conventions."""

import io

import openpyxl
import pytest

from iwsn.site.instruments import Range
from iwsn.site.readers.notation import Notation

GERMAN = [
    ["Tag", "X", "Y", "Measurement", "Range", "Period"],
    ["A", 0.5, 0.0, "4-20mA", "0-1.250 Pa", "1.800"],
    ["B", 30.0, 4.25, "4-20mA", "-0,5...2,5 bar", 1.125],
    ["C", 9.0, 30.0, "4-20mA", "0\u201325\u202f000 l/h", "2,5 min"],
]


def as_text(rows, delimiter, mark):
    def cell(value):
        return f"{value:.4f}".replace(".", mark) if isinstance(value, float) else f'"{value}"'

    return "\n".join(delimiter.join(map(cell, row)) for row in rows)


def as_workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


@pytest.mark.parametrize(
    "content",
    [as_text(GERMAN, ";", ","), as_text(GERMAN, "\t", ","), as_workbook(GERMAN)],
    ids=["semicolons", "tabs", "workbook"],
)
def test_a_list_reads_alike_however_it_was_saved(site_from, content):
    assert [(i.range, i.period) for i in site_from(content).instruments.values()] == [
        (Range(0, 1250, "Pa"), 1800),
        (Range(-0.5, 2.5, "bar"), 1.125),
        (Range(0, 25_000, "l/h"), 150),
    ]


@pytest.mark.parametrize(
    ("notation", "text", "number"),
    [
        (Notation(","), "1.600", 1600),
        (Notation(","), "1,600", 1.6),
        (Notation("."), "1,600", 1600),
        (Notation("."), "2,5", 2.5),
        (Notation(), "1.600", 1.6),
        (Notation(), "1,600", None),
        (Notation(prefers_point=False), "1.600", None),
        (Notation(prefers_point=False), "0.600", 0.6),
        (Notation(), "1.234.567", 1_234_567),
        (Notation(), "12 m", None),
    ],
)
def test_only_a_figure_that_reads_both_ways_needs_the_files_mark(notation, text, number):
    assert notation.number(text) == number


def test_a_range_that_nothing_settles_is_left_unscaled_until_the_user_says(site_from):
    table = "Tag;X;Y;Measurement;Range\nA;0;0;4-20mA;0-1.250 Pa\nB;30;0;4-20mA;0-10 bar\n"
    notes = []
    assert site_from(table, notes=notes).instruments["A"].range is None
    assert "--decimal comma" in " ".join(notes)
    assert site_from(table, decimal="comma").instruments["A"].range.high == 1250
    assert site_from(table, decimal="point").instruments["A"].range.high == 1.25


@pytest.mark.parametrize(
    ("headings", "cells", "loser"),
    [
        ("Sensor Range,Cal. Range", "0-40 bar,0-6 bar", "Sensor Range"),
        ("Cal. Range,Range", "0-6 bar,0-40 bar", "Range"),
        ("Low,High,LRV,URV,Units", "1,5,0,6,bar", "High"),
        ("Range,LRV,URV", "0-40 bar,0 bar,6 bar", "Range"),
        ("Low,High,Instrument Range", "1,5,0-6 bar", "Low"),
        ("Unit,Range,UoM", "CDU,0-6,bar", "Unit"),
    ],
)
def test_of_two_columns_the_more_specific_wins_and_the_user_is_told(
    site_from, headings, cells, loser
):
    notes = []
    site = site_from(f"id,x,y,Measurement,{headings}\nA,0,0,4-20mA,{cells}\n", notes=notes)
    assert site.instruments["A"].range == Range(0, 6, "bar")
    assert f"'{loser}' is left out" in " ".join(notes)


@pytest.mark.parametrize(
    "table",
    [
        "id,x,y,Elevation\nA,0,0,EL 103.500\nB,30,0,EL. +98.25\n",
        "id;x;y;Level\nA;0,0;0;EL 103.500\nB;30,0;0;EL+98.250\n",
        "id,x (mm),y (mm),z\nA,0,0,EL 103.500\nB,30000,0,EL 98.250\n",
        "id,x (mm),y (mm),z (mm)\nA,0,0,EL 103.500\nB,30000,0,EL 98250\n",
        "HOLEID,XCOLLAR,YCOLLAR,ZCOLLAR\nA,0,0,103.5\nB,30,0,98.25\n",
    ],
)
def test_levels_are_heights(read, table):
    assert read(table) == [("A", 0, 0, 103.5), ("B", 30, 0, 98.25)]


def test_each_column_is_used_or_listed(site_from):
    notes = []
    table = "Tag,x,y,CoordUnits,Period,Vendor,Empty,Eng Units\nA,0,0,m,5,Acme,,bar\n"
    site_from(table, notes=notes)
    assert notes[-1].endswith("in use: 'Vendor', 'Eng Units'.")
