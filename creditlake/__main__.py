from creditlake.cli import main

main()
