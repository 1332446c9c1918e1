from hybridcast.cli.main import main

main()
