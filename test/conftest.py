from ssl_slam.process import tune_process

tune_process()  # as our executables do; BLAS threads would fight the other workers for the cores
