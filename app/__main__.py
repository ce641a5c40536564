from auxstage.cli.main import main

main()
