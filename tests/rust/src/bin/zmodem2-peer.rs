//! `zmodem2-peer send FILE...`, `receive` or `receive-streaming`, on standard input and output.

use std::fs;
use std::io::{Read, Write, stdin, stdout};

use zmodem_trials::{End, Receiving, Sending};

fn run(end: &mut dyn End) {
    let (mut wire, mut input) = (Vec::new(), vec![0; 1 << 16]);
    let mut is_over = end.work(&mut wire, usize::MAX);
    loop {
        stdout().write_all(&std::mem::take(&mut wire)).and_then(|()| stdout().flush()).unwrap();
        if is_over {
            return;
        }
        let count = stdin().read(&mut input).unwrap();
        assert_ne!(count, 0, "the line closed");
        is_over = end.feed(&input[..count], &mut wire);
    }
}

fn main() {
    let mut arguments = std::env::args().skip(1);
    let verb = arguments.next().unwrap();
    if verb == "send" {
        let files: Vec<_> = arguments.map(|name| (name.clone(), fs::read(name).unwrap())).collect();
        return run(&mut Sending::new(&files));
    }
    let mut receiving = Receiving::new(verb == "receive-streaming");
    run(&mut receiving);
    receiving.files.iter().for_each(|(name, data)| fs::write(name, data).unwrap());
}
