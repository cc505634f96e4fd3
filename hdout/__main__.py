from hdout._cli import main

main(prog_name="hdout")
