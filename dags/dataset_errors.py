"""Shows broken dataset files in Airflow's list of DAG import errors.

Airflow stops every DAG of a Python file that fails to import. This file has no DAG, so it can fail
while the sound datasets go on running.
"""

from functools import partial

from shelfcast.airflow.notify import notifier
from shelfcast.airflow.placement import require_placeable
from shelfcast.airflow.schedules import schedule
from shelfcast.core.discovery import datasets_folder, discover
from shelfcast.core.errors import UserError

datasets, problems = discover(datasets_folder(__file__))
for file, dataset in datasets.items():
    notifiers = [partial(notifier, settings) for settings in dataset.notify]
    for build in (partial(schedule, dataset), partial(require_placeable, dataset), *notifiers):
        try:
            build()
        except UserError as error:
            problems.append(f"{file}: {error}")
if problems:
    raise UserError("These dataset files need mending:\n\n" + "\n\n".join(problems))
