"""The error for a bad file."""

from os import PathLike

from conicsp.problem import ProblemError

FilePath = str | PathLike[str]


class FileError(ProblemError):
    """A file is malformed or unsupported. The message names the file, the line and the cause."""


def located(path: FilePath, cause: str, line: int | None = None) -> str:
    return f"{path}: {cause}" if line is None else f"{path}, line {line}: {cause}"
