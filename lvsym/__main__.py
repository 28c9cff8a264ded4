"""``python -m lvsym`` is the ``lvsym`` command."""

from lvsym.cli.main import main

raise SystemExit(main())
