"""One key in several spellings: systems differ in case and spacing, and spreadsheets drop leading zeros."""

from functools import cached_property

import polars as pl

from shelfcast.data.read.values.text import by_distinct


def plain(names: pl.Series) -> pl.Series:
    """What all spellings of a name have in common."""
    bare = names.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"\s+|\.$", "")
    return bare.str.replace(r"^0*(\d+)(?:\.0+)?$", "${1}")


def is_number(forms: pl.Series) -> pl.Series:
    """Of `plain` forms. Their spellings may well be different keys, as 007 and 7 are in some catalogs."""
    return forms.str.contains(r"^\d+$")


class Speller:
    """Writes names as the distinct `labels` do. An `exact` one changes nothing."""

    def __init__(self, labels: pl.Series, exact: bool = False) -> None:
        self.labels, self.exact = labels, exact

    @cached_property
    def _by_form(self) -> pl.DataFrame:
        """Only made once a name is missed. A form that several labels share finds none of them."""
        return pl.DataFrame({"form": plain(self.labels), "label": self.labels}).unique("form", keep="none")

    def known(self, names: pl.Series) -> pl.Series:
        """The label that each name is another spelling of, or null."""
        if self.exact or not names.count():
            return names.clear(len(names))
        return (
            plain(names).to_frame("form").join(self._by_form, "form", "left", maintain_order="left")["label"]
        )

    def respelt(self, values: pl.Series, listed: bool = False) -> pl.Series:
        """Text `values` as the labels spell them. A new name keeps the spelling in which it first stands.

        `listed` values are a system's list of its keys. If that has both 007 and 7, they are two.
        """
        distinct = values.drop_nulls().unique(maintain_order=True)
        if self.exact or (missed := distinct.filter(~distinct.is_in(self.labels.implode()))).is_empty():
            return values
        forms, label = plain(missed), pl.col("label")
        found = pl.DataFrame(
            {"name": missed, "form": forms, "label": self.known(missed), "n": is_number(forms)}
        )
        apart = pl.col("n") & label.is_in(distinct.implode()) & listed
        first = pl.when(~pl.col("n")).then(pl.first("name").over("form"))
        meant = found.select(pl.coalesce(pl.when(~apart).then(label), first, "name")).to_series()
        if not (changed := meant != missed).any():
            return values
        return by_distinct(values, lambda names: names.replace(missed.filter(changed), meant.filter(changed)))

    def learn(self, values: pl.Series, listed: bool = False) -> pl.Series:
        """As `respelt`. The new names become labels, so that later files follow this one."""
        values = self.respelt(values, listed)
        if len(new := values.filter(~values.is_in(self.labels.implode())).unique()):
            self.labels = pl.concat([self.labels, new])
            vars(self).pop("_by_form", None)
        return values
