"""Retail demand forecasting as Apache Airflow DAGs."""
