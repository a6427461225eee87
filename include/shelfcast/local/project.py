"""A project folder, and the Airflow that lives in it."""

import json
import os
import secrets
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from shelfcast.core.errors import UserError

_PACKAGE = Path(__file__).parents[1]
# dags/, plugins/ and include/datasets/: inside the package in a wheel, above it in a checkout.
BUNDLE = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parents[1]


@dataclass(frozen=True)
class Project:
    root: Path

    @property
    def datasets(self) -> Path:
        return self.root / "include" / "datasets"

    @property
    def home(self) -> Path:
        return self.root / ".airflow"

    def log(self, name: str) -> Path:
        return self.home / f"{name}.log"

    def environment(self) -> dict[str, str]:
        # Settings meant for another Airflow must not send this one to its database.
        inherited = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(("AIRFLOW__", "AIRFLOW_CONFIG"))
        }
        return inherited | {
            "AIRFLOW_HOME": str(self.home),
            "AIRFLOW__CORE__DAGS_FOLDER": str(BUNDLE / "dags"),
            "AIRFLOW__CORE__PLUGINS_FOLDER": str(BUNDLE / "plugins"),
            "AIRFLOW__CORE__LOAD_EXAMPLES": "false",
            "AIRFLOW__CORE__SIMPLE_AUTH_MANAGER_PASSWORDS_FILE": str(self._passwords),
            "AIRFLOW__DATABASE__SQL_ALCHEMY_CONNECT_ARGS": "shelfcast.local.sqlite.CONNECT_ARGS",
            "AIRFLOW__DATABASE__SQL_ALCHEMY_CONNECT_ARGS_ASYNC": "shelfcast.local.sqlite.ASYNC_CONNECT_ARGS",
            "AIRFLOW__API__HOST": "127.0.0.1",
            "AIRFLOW__DAG_PROCESSOR__MIN_FILE_PROCESS_INTERVAL": "10",
            "SHELFCAST_DATASETS": str(self.datasets),
            "PYTHONUNBUFFERED": "1",
            "NO_COLOR": "1",
        }

    def airflow(
        self, *arguments: str, settings: dict[str, str] | None = None, **options: Any
    ) -> "subprocess.Popen[str]":
        """Start an Airflow command. Its errors go where its output goes."""
        return subprocess.Popen(
            [sys.executable, "-m", "airflow", *arguments],
            env=self.environment() | (settings or {}),
            stdin=subprocess.DEVNULL,
            stderr=subprocess.STDOUT,
            text=True,
            **options,
        )

    def prepare(self) -> None:
        """Create or upgrade Airflow's database."""
        try:
            self.datasets.mkdir(parents=True, exist_ok=True)
            self.home.mkdir(mode=0o700, exist_ok=True)
        except OSError as error:
            raise UserError(
                f"Cannot write in {self.root}: {error.strerror}. Choose another --project."
            ) from None
        with self.log("database").open("w") as log:
            if self.airflow("db", "migrate", stdout=log).wait():
                raise UserError(f"Airflow could not set up its database. {self.log('database')} says why.")

    def password(self) -> str:
        """Return the password of the user `admin`, generating it on first use."""
        if not self._passwords.exists():
            self._passwords.touch(0o600)
            self._passwords.write_text(json.dumps({"admin": secrets.token_hex(8)}))
        return str(json.loads(self._passwords.read_text())["admin"])

    @property
    def _passwords(self) -> Path:
        return self.home / "passwords.json"
