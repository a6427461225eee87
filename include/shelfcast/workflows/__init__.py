"""What users start: which stages run in which order, on the command line and under Airflow."""
