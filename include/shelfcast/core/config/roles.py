"""Which dimension of a hierarchy holds the stores, whatever it is called."""

import re
from collections.abc import Mapping, Sequence

# Words in a column's name, most telling first.
PLACE_WORDS = (
    "store shop outlet branch site location warehouse filiale city state region area district zone county "
    "province country market retailer chain banner depot restaurant geography geo place tienda sucursal "
    "magasin loja negozio winkel butik sklep laden standort"
)
PRODUCT_WORDS = (
    "sku item product article artikel part upc ean material subcategory category cat department dept family "
    "class division group brand producto articulo produit produto prodotto produkt"
)
ENDINGS = "s", "es", "id", "no", "nr", "num", "number", "code", "key", "name"


def stems(name: str) -> set[str]:
    """The words of a name, and what is left of `StoreNumber` and its like without the ending."""
    words = re.findall(r"[^\W\d_]+", name.lower())
    found = {*words, "".join(words)}
    return found | {word.removesuffix(end) for word in found for end in ENDINGS}


def store_dimension(hierarchy: Mapping[str, Sequence[str]]) -> str | None:
    """Return the dimension that holds the stores, or None if there is no clear one.

    A dimension called `location` wins. Otherwise the names of the keys decide, and then those of the
    dimensions.
    """
    if "location" in hierarchy:
        return "location"
    if len(hierarchy) == 1 and _suggest(next(iter(hierarchy.values())), PRODUCT_WORDS):
        return None
    finest = {name: keys[-1:] for name, keys in hierarchy.items()}
    for clues in (finest, hierarchy, {name: [name] for name in hierarchy}):
        places = [
            name
            for name, names in clues.items()
            if _suggest(names, PLACE_WORDS) and not _suggest(names, PRODUCT_WORDS)
        ]
        if len(places) == 1:
            return places[0]
    return None


def only_products(hierarchy: Mapping[str, Sequence[str]]) -> bool:
    """Whether it is clear that there are no stores."""
    return all(
        _suggest([name, *keys], PRODUCT_WORDS) and not _suggest(keys, PLACE_WORDS)
        for name, keys in hierarchy.items()
    )


def _suggest(names: Sequence[str], words: str) -> bool:
    return any(stems(name).intersection(words.split()) for name in names)
