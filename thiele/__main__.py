"""The `thiele` command."""

from thiele.packages import claim


def main() -> None:
    claim()
    from thiele.commands import app

    app(prog_name="thiele")


if __name__ == "__main__":
    main()
