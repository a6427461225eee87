from shelfcast.cli import main

raise SystemExit(main())
