"""Runs the `sorfd` command within the tests' process."""

from click.testing import CliRunner

from sorfd.cli import main


def run(*arguments, status=0):
    """All that the command printed."""
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output
