"""Detect columns of personal details, so that they are not chosen as keys and their values are not shown."""

import re

import polars as pl

from shelfcast.data.draft.columns import Column
from shelfcast.data.draft.table import Table, count, explains
from shelfcast.data.read.labels import words

_SAMPLE = 500  # distinct values
_STREETS = (
    "street st road rd avenue ave lane ln drive dr blvd boulevard way rue calle avenida av rua via viale "
    "strasse straße str weg platz straat laan gatan vej ul ulica ул улица jl jalan cad caddesi sokak"
).replace(" ", "|")
_CONTACTS = {
    "e-mail addresses": r"[^\s@]+@[^\s@]+\.\w",
    "phone numbers": (
        r"^(\+\d[\d ()./-]{7,}|\(\d{2,4}\) ?\d[\d -]{5,}|\d{3}[ .-]\d{3}[ .-]\d{4}|0\d( \d\d){4})$"
    ),
    "street addresses": (
        rf"(?i)^\d+\w?,? .*\b({_STREETS})\b|^({_STREETS})\b\.? .*\d|(stra(ss|ß)e|str\.|weg|straat|gatan) \d"
    ),
}
_GIVEN_NAMES = """
    james john robert michael william david richard joseph thomas charles christopher daniel matthew
    anthony mark paul steven andrew kenneth joshua kevin brian george edward ryan jacob eric jonathan
    justin scott frank benjamin samuel patrick jack peter henry adam noah liam oliver harry tom ben sam
    alex chris mike bob joe mary patricia jennifer linda elizabeth barbara susan jessica sarah karen
    nancy lisa margaret sandra ashley emily michelle amanda melissa laura amy anna emma olivia sophia
    mia ava isabella grace alice jane julia kate claire hannah rachel nicole helen lucy chloe hans klaus
    jurgen stefan andreas markus lukas felix jonas leon max jan tim petra sabine monika ursula katrin
    lena lea sophie jean pierre michel philippe nicolas louis luc hugo marie nathalie isabelle camille
    manon jose juan luis carlos antonio manuel francisco javier miguel pedro jorge diego pablo maria
    carmen ana lucia isabel marta elena sofia joao paulo lucas gabriel rafael bruno fernanda juliana
    beatriz mariana giuseppe giovanni marco luca francesco andrea matteo giulia chiara francesca sara
    piet daan sanne lars erik anders ingrid piotr tomasz krzysztof katarzyna agnieszka ivan olga mehmet
    mustafa ahmet ali emre ayse fatma zeynep elif mohammed ahmed omar fatima budi agus siti dewi putri
    rahul amit raj priya anjali wei hiroshi yuki иван александр сергеи дмитрии алексеи андреи михаил
    анна мария елена ольга наталья татьяна ирина
"""
# A column holds people if this share of its values has one of those names, which few product ranges do.
_NAMED_SHARE = 0.25


def personal_evidence(column: Column, table: Table | None = None) -> str | None:
    """Why the column seems to hold people's details."""
    values = column.values.drop_nulls().unique(maintain_order=True).head(_SAMPLE)
    product, person = column.hint("product"), column.hint("person") and not column.hint("traffic", "quantity")
    # A store may be known by its street, and a product may be a phone.
    named = not person and column.hint("product", "group", "store", "town", "region")
    for kind, pattern in _CONTACTS.items():
        if values.str.contains(pattern).sum() > 0.3 * len(values) and not (named and "street" in kind):
            return f"it holds {kind}"
    if column.hint("contact") and not product and (column.numbers is None or column.typical >= 1000):
        return "it is named like a contact detail"
    if person and not product:
        return "it is named like a person's detail"
    if not named and _has_given_names(values):
        return "it holds people's names"
    if not named and _shaped_like_names(values) and not (table and _is_sold(column, table)):
        return "its values are shaped like people's names"
    return None


def personal_columns(table: Table) -> list[Column]:
    """Return the columns of personal details, and any other text columns that identify the same people."""
    found = [column for column in table.columns if personal_evidence(column, table)]
    people = [column for column in found if column.distinct >= 10 and column.filled > 0.9]
    return found + [
        column
        for column in table.columns
        if column not in found and column.numbers is None and not column.hint("product", "store", "group")
        if any(column.distinct >= 0.5 * one.distinct and explains(one.codes, column.codes) for one in people)
    ]


def _has_given_names(values: pl.Series) -> bool:
    """Whether many values start with a common given name. "Bloody Mary" does not count.

    In values with a comma, or in Cyrillic, the given name may also come second.
    """
    given, named = set(_GIVEN_NAMES.split()), 0
    for value in values.filter(~values.str.contains(r"\d")):
        name, places = words(value), 2 if re.search("[,\u0400-\u04ff]", value) else 1
        named += len(name) <= 4 and not given.isdisjoint(name[:places])
    return named >= max(_NAMED_SHARE * len(values), 2)


def _shaped_like_names(values: pl.Series) -> bool:
    """Nearly all are two or three capitalised words. A range of products is mostly more varied."""
    shaped = values.str.contains(r"^\p{Lu}[\p{L}'.-]*,?( \p{Lu}[\p{L}'.-]*){1,2}$").sum()
    return len(values) >= 8 and shaped > 0.9 * len(values)


def _is_sold(column: Column, table: Table) -> bool:
    """Whether the column acts like a product, not a buyer: it sets the price, or varies within a receipt."""
    prices = (one for one in table.columns if one.has_cents or one.hint("price", "revenue"))
    if any(one.numbers is not None and explains(column.codes, one.codes) for one in prices):
        return True
    receipts = [(table.periods, one.codes) for one in table.receipts]
    return bool(receipts) and all(count(*one, column.codes) > 1.2 * count(*one) for one in receipts)
