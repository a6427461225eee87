"""The parts that the DAG files share. No other subpackage imports Airflow, and this one imports lightly."""
