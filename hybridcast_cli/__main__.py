from hybridcast_cli.main import main

main()
