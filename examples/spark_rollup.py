"""Roll the flights up here, and have Spark merge that with sketches of its own.

It needs Java and ``pip install pyspark``, 4.1 or later. Spark listens only on the loopback address.
"""

from __future__ import annotations

import os
import tempfile

import pyarrow.compute as pc
import pyarrow.parquet as pq
from flights import read_flights
from pyspark.sql import SparkSession

import gpusketch as gs
from gpusketch.datasketches import HLL, Theta, dumps, loads

# For each sketch: its column, and Spark's functions to build, to merge and to ask.
ROLLUPS = {
    "HLL": (HLL(12), "tailnum", "hll_sketch_agg({})", "hll_sketch_estimate(hll_union_agg(sketch))"),
    "Theta": (
        Theta(12),
        "flight",
        "theta_sketch_agg({})",
        "theta_sketch_estimate(theta_union_agg(sketch))",
    ),
    "KLL": (
        gs.KLL(),
        "distance",
        "kll_sketch_agg_double(double({}))",
        "kll_sketch_get_quantile_double(kll_sketch_merge_double(first(sketch), last(sketch)), 0.5)",
    ),
}


def local_spark() -> SparkSession:
    os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
    builder = SparkSession.builder.master("local[1]").config("spark.ui.enabled", "false")
    for setting in ("spark.driver.host", "spark.driver.bindAddress"):
        builder = builder.config(setting, "127.0.0.1")
    return builder.config("spark.ui.showConsoleProgress", "false").getOrCreate()


def main() -> None:
    flights = read_flights().select(["carrier", "month", "tailnum", "flight", "distance"])
    is_early = pc.less_equal(flights["month"], 6)
    early, spark = flights.filter(is_early), local_spark()
    with tempfile.TemporaryDirectory() as folder:
        pq.write_table(flights.filter(pc.invert(is_early)), f"{folder}/late.parquet")
        for name, (template, column, build, ask) in ROLLUPS.items():
            ours = gs.GroupBy(template)
            ours.update(early["carrier"], early[column])
            pq.write_table(dumps(ours, names="carrier"), path := f"{folder}/{name}.parquet")

            late = f"from parquet.`{folder}/late.parquet` group by carrier"
            theirs = f"select carrier, {build.format(column)} as sketch {late}"
            both = f"select * from parquet.`{path}` union all {theirs}"
            in_spark = dict(
                spark.sql(f"select carrier, {ask} from ({both}) group by carrier").collect()
            )

            ours.merge(loads(spark.sql(theirs).toArrow(), dtype="float64"))
            here = ours.quantile(0.5) if name == "KLL" else ours.estimate()
            print(f"\n{name} of {column}\ncarrier  merged in Spark  merged here  exact")
            for carrier, answer in zip(ours, here, strict=True):
                own = flights[column].filter(pc.equal(flights["carrier"], carrier))
                exact = (
                    pc.quantile(own, interpolation="lower")[0]
                    if name == "KLL"
                    else pc.count_distinct(own)
                )
                print(
                    f"{carrier:7}  {in_spark[carrier]:15,.0f}  {answer:11,.0f}  {exact.as_py():5,}"
                )
    spark.stop()


if __name__ == "__main__":
    main()
