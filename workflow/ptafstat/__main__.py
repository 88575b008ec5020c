from ptafstat._cli.app import main

main()
