from aerocell.cli.main import main

main()
