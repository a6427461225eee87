import io

import boto3
import polars as pl
from polars.testing import assert_frame_equal

from shelfcast.cli import main
from shelfcast.store import open_store
from tests.shop import assert_coherent, read_table, week, weekly_sales, write_dataset


def test_a_run_reads_from_s3_publishes_to_it_and_is_read_back(s3_url, tmp_path):
    sales = weekly_sales(20)
    open_store(s3_url).write("drops/sales.csv", sales.write_csv().encode())
    remote = write_dataset(
        tmp_path / "remote", None, sales={"path": f"{s3_url}/drops/"}, store=s3_url, models=["tsb"]
    )
    local = write_dataset(tmp_path / "local", sales, models=["tsb"])
    for file in (remote, remote, local):
        assert main(["run", str(file)]) == 0
    assert main(["export", str(remote), "--out", str(tmp_path / "out.parquet")]) == 0

    # As another tool would: plain boto3, at the documented path.
    client, prefix = boto3.client("s3"), f"{s3_url.removeprefix('s3://tests/')}/shop/tables/forecasts/"
    (entry,) = client.list_objects_v2(Bucket="tests", Prefix=prefix)["Contents"]
    assert entry["Key"] == f"{prefix}cutoff={week(19)}/forecasts.parquet"
    table = pl.read_parquet(io.BytesIO(client.get_object(Bucket="tests", Key=entry["Key"])["Body"].read()))
    assert_coherent(table)
    assert_frame_equal(table, read_table(local), check_exact=True)
    assert_frame_equal(table, pl.read_parquet(tmp_path / "out.parquet"))
    assert [path.name for path in remote.parent.iterdir()] == ["dataset.yaml"]
