"""The parts that the DAG files share. Only this package imports Airflow, and nothing heavy."""
