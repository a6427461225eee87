"""Many overrides at once, and the overrides that move a node."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.web.week import COLA, FUTURE, WINE


def cells(node, *amounts):
    return [
        {"node": node, "date": date, "set": one}
        for date, one in zip(FUTURE, amounts, strict=False)
        if one is not None
    ]


def row(chain, node):
    return next(
        one
        for one in chain.get("/grid", {"store": "Harbour"}, level="store/item")["nodes"]
        if one["node"] == node
    )


def standing(chain):
    return [one for one in chain.get("/overrides")["overrides"] if not one["withdrawn"]]


def test_one_preview_and_one_save_give_the_published_numbers(chain):
    block = {"cells": cells(COLA, 150, 150, None, 0) + cells(WINE, 33.5), "reason": "A fair"}
    effect = chain.post("/grid/preview", **block).json()
    assert (standing(chain), effect["count"], effect["replaces"]) == ([], 2, [])
    assert chain.post("/grid", **block).status_code == 201
    assert [(one["start"], one["end"], one["set"]) for one in standing(chain)] == [
        (FUTURE[0], FUTURE[1], 150), (FUTURE[3], FUTURE[3], 0), (FUTURE[0], FUTURE[0], 33.5),
    ]  # fmt: skip
    shown = row(chain, COLA)
    assert shown["overridden"] == [0, 1, 3]
    chain.revise()
    assert (
        chain.table("forecasts", **COLA)["mean"].to_list()
        == pytest.approx(shown["mean"])
        == [150, 150, shown["mean"][2], 0]
    )
    total = chain.table("forecasts", level="total")["mean"]
    assert total.sum() - total[2] == pytest.approx(effect["top"]["after"])


def test_a_cell_replaces_only_its_own_part_of_an_override_and_only_knowingly(chain):
    old = chain.post(
        "/overrides", "bob", node=COLA, start=FUTURE[0], end=FUTURE[2], scale=2, reason="His"
    ).json()
    before, block = row(chain, COLA)["mean"], {"cells": cells(COLA, None, 7), "reason": "Hers"}
    assert "bob has overridden" in chain.post("/grid", **block).json()["detail"]
    assert [one["id"] for one in chain.post("/grid/preview", **block).json()["replaces"]] == [old["id"]]
    chain.post("/grid", **block, replaces=[old["id"]]).raise_for_status()
    assert row(chain, COLA)["mean"] == pytest.approx([before[0], 7, *before[2:]])
    assert [one["author"] for one in standing(chain)] == ["bob", "bob", "ann"]
    assert chain.get("/overrides")["overrides"][0]["withdrawn_by"] == "ann"
    chain.post(f"/overrides/{standing(chain)[-1]['id']}/withdraw")
    chain.post(f"/overrides/{old['id']}/restore", "bob").raise_for_status()
    assert (len(standing(chain)), row(chain, COLA)["mean"]) == (1, pytest.approx(before))


def test_of_two_blocks_saved_at_once_each_is_saved_whole_or_refused(chain):
    blocks = {
        "ann": cells(COLA, 1, 2) + cells(WINE, 3),
        "bob": cells(COLA, None, 5, 6),
        "eve": cells({"store": "Hill"}, 300),
    }
    with ThreadPoolExecutor(3) as pool:
        answers = dict(
            zip(
                blocks,
                pool.map(lambda user: chain.post("/grid", user, cells=blocks[user], reason="r"), blocks),
                strict=True,
            )
        )
    assert (sorted(answers[one].status_code for one in ("ann", "bob")), answers["eve"].status_code) == (
        [201, 400],
        201,
    )
    assert sorted(one["author"] for one in standing(chain)) == sorted(
        user for user, one in answers.items() if one.is_success for _ in blocks[user]
    )


def test_a_block_is_withdrawn_and_restored_as_one(chain):
    saved = chain.post("/grid", cells=cells(COLA, 1, 2, 3), reason="r").json()["overrides"]
    batch = saved[0]["batch"]
    assert chain.post(f"/overrides/{batch}/restore").status_code == 400
    chain.post(f"/overrides/{saved[0]['id']}/withdraw")
    chain.post(f"/overrides/{batch}/withdraw")
    assert standing(chain) == []
    assert chain.post(f"/overrides/{batch}/restore", "bob").status_code == 201
    assert [(one["set"], one["author"]) for one in standing(chain)] == [(2, "bob"), (3, "bob")]
    assert "already saved" in chain.post(f"/overrides/{batch}/restore").json()["detail"]


@pytest.mark.parametrize(
    ("block", "status", "words"),
    [
        ({"cells": cells(COLA, 1), "reason": " "}, 422, "The reason is blank"),
        ({"cells": cells(COLA, 1e16)}, 422, "The amount is too large"),
        ({"cells": []}, 422, "empty"),
        ({"cells": cells(COLA, 1) + cells(COLA, 2)}, 400, "two amounts"),
        ({"cells": [{"node": COLA, "date": "2020-01-06", "set": 1}]}, 400, "must be a period"),
        ({"cells": cells(COLA, 200) + cells({"store": "Harbour"}, 100)}, 400, f"on {FUTURE[0]}"),
        ({"cells": cells(COLA, 1, 90_000)}, 409, "confirm"),
        ({"cells": cells(COLA, 1), "user": "viewer"}, 403, "edit access"),
    ],
)
def test_a_wrong_block_says_why_and_saves_nothing(chain, block, status, words):
    answer = chain.post("/grid", **{"reason": "r"} | block)
    assert (answer.status_code, words in answer.json()["detail"], standing(chain)) == (status, True, [])


def test_a_node_lists_every_override_that_moves_it_and_no_other(chain):
    (chain.folder / "o.csv").write_text(
        f"item,start,scale,author,reason\nCola,{FUTURE[3]},+10%,Buying,file\n"
    )
    chain.run(overrides={"path": "o.csv"})
    made = {
        "above": ({"store": "Harbour"}, 0),
        "beside, under the one above": (WINE, 0),
        "across": ({"item": "Cola"}, 1),
        "beside, in another week": (WINE, 2),
        "elsewhere": ({"store": "Hill"}, 0),
    }
    for reason, (node, step) in made.items():
        chain.post("/overrides", node=node, start=FUTURE[step], scale=1.2, reason=reason).raise_for_status()
    found = chain.get("/overrides", COLA, moving=True)
    assert [one["reason"] for one in (*found["overrides"], *found["from_file"])] == [*list(made)[:3], "file"]
