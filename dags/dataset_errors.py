"""Shows broken dataset files in Airflow's list of DAG import errors.

Airflow stops every DAG of a Python file that fails to import. This file has no DAG, so it can fail
while the sound datasets go on running.
"""

from shelfcast.discovery import datasets_folder, discover
from shelfcast.errors import UserError

if problems := discover(datasets_folder(__file__))[1]:
    raise UserError("These dataset files yield no DAG until they are mended:\n\n" + "\n\n".join(problems))
