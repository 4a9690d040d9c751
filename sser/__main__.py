from sser.cli.main import main

main()
