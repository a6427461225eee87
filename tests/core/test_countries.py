from datetime import date

import holidays
import pytest

from shelfcast.core.config.countries import english_holidays, public_holidays


@pytest.mark.parametrize(
    ("place", "day", "kept"),
    [
        ("GB", date(2024, 4, 1), True),  # Easter Monday
        ("gb-sct", date(2024, 4, 1), False),
        ("GB", date(2024, 1, 2), False),  # only Scotland's
        ("CA", date(2024, 10, 14), True),  # Thanksgiving
        ("CA", date(2024, 2, 19), True),  # Family Day, which has four names
        ("AU", date(2024, 6, 10), True),  # the King's Birthday
        ("CH", date(2024, 3, 29), True),  # Good Friday
        ("ES", date(2024, 3, 28), True),  # Maundy Thursday
        ("DE", date(2024, 8, 8), False),
        ("DE-Augsburg", date(2024, 8, 8), True),
    ],
)
def test_a_bare_country_has_the_days_that_most_of_it_keeps(place, day, kept):
    assert (day in public_holidays(place, [2024])) == kept
    assert (day in dict(english_holidays(place, [2024]))) == kept


def test_national_holidays_keep_their_names_and_two_on_one_day_are_two():
    assert public_holidays("US", [2024]) == dict(holidays.US(years=2024, language="en_US"))
    assert [day for day, _ in english_holidays("IT", [2011])].count(date(2011, 4, 25)) == 2


@pytest.mark.parametrize("place", ["XX", "GB-XX"])
def test_an_unknown_place_is_explained(place):
    with pytest.raises(ValueError, match="add a subdivision"):
        public_holidays(place)
