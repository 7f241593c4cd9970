"""Whether several runs used the same files and libraries, and so are runs of one agent."""

from spectrum_env.origins import OUR_PACKAGES
from spectrum_lab.runs.record import Run


class UsedVersions:
    """The digest of each file and package in the runs that were added.

    Each Python needs its own builds of the libraries, so those are compared only under one Python.

    Attributes:
        pythons: the versions of Python that were used, such as "3.11".
    """

    def __init__(self) -> None:
        self.pythons: set[str] = set()
        self._digests: dict[tuple[str, str], str] = {}

    def add(self, run: Run) -> None:
        self.pythons.add(_python_of(run))
        for key, digest in _digests_of(run).items():
            self._digests.setdefault(key, digest)

    def first_conflict(self, run: Run) -> str | None:
        """The name of a file or a package of which this run used another version."""
        for (name, python), digest in _digests_of(run).items():
            if self._digests.get((name, python), digest) != digest:
                return name
        return None


def _python_of(run: Run) -> str:
    major_and_minor = str(run.versions.get("python")).split(".")[:2]
    return ".".join(major_and_minor)


def _digests_of(run: Run) -> dict[tuple[str, str], str]:
    """By name, and for a library, by the version of Python too."""
    if run.sources is None:
        return {}
    digests = {(path, ""): digest for path, digest in run.sources.files.items()}
    python = _python_of(run)
    for name, digest in run.sources.packages.items():
        digests[name, "" if name in OUR_PACKAGES else python] = digest
    return digests
