from pvwatch.cli import main

raise SystemExit(main())
