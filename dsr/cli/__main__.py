from dsr.cli.main import main

main()
