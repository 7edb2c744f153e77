from polympc.cli import main

main()
