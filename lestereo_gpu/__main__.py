from lestereo_gpu.cli import main

main()
