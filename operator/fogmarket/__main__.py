from fogmarket.cli.main import main

main()
