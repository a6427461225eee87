"""The review pages and their JSON routes. They know nothing of Airflow but two checks of access."""
