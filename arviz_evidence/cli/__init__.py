"""The `arviz-evidence` command."""

import sys
import warnings
from collections.abc import Sequence

from arviz_evidence.cli.flags import make_parser
from arviz_evidence.errors import EvidenceError, EvidenceWarning

_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status; a failure is one line on standard error."""
    arguments = make_parser().parse_args(argv)
    try:
        with warnings.catch_warnings(record=True) as caught:
            # Other libraries' warnings concern programmers, not someone who hands over a file.
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", EvidenceWarning)
            arguments.run(arguments)
    except EvidenceError as error:
        _tell("error", error)
        return 1
    except KeyboardInterrupt:
        _tell("error", "interrupted")
        return _INTERRUPTED
    for warning in caught:
        if warning.category is EvidenceWarning:
            _tell("warning", warning.message)
    return 0


def _tell(kind: str, message: object) -> None:
    print(f"arviz-evidence: {kind}:", *str(message).split(), file=sys.stderr)
