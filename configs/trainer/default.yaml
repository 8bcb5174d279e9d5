# Arguments of Lightning's Trainer, for every step that trains by gradients. These change results:
precision: auto             # bfloat16 for the largest products, where the device has it; 32-true, bf16-mixed, 16-mixed
accumulate_grad_batches: 1
gradient_clip_val: null     # the gradient's largest norm; null is none, but 2 in sequence training
limit_train_batches: null   # a number, or a share such as 0.1
limit_val_batches: null
fast_dev_run: false         # one batch of training and one of validation

# And these do not:
workers: null               # processes that read and augment speech; null is one fewer than the threads, up to 4
checkpoint_minutes: 3       # how often a training saves its state within an epoch
log_every_n_steps: 50
profiler: null              # simple, advanced or pytorch; it writes to out/logs
detect_anomaly: false
