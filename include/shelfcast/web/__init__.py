"""The review pages and their JSON routes. Airflow supplies only the login and the permission check."""
