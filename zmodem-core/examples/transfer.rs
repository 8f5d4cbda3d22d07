//! `transfer send FILE...` or `transfer receive DIR`, on standard input and output.

#[cfg(unix)]
fn main() -> std::process::ExitCode {
    use std::os::fd::AsFd;
    use zmodem_core::files::{Converting, DirectorySink, FileSource};
    use zmodem_core::link::{FdLink, Pump};
    use zmodem_core::{Error, ErrorKind, Options, Receiver, Sender};

    fn transfer(arguments: &[String]) -> Result<(), Error> {
        let options = Options::default();
        let (input, output) = (std::io::stdin(), std::io::stdout());
        let mut pump = Pump::new(FdLink::new(input.as_fd(), output.as_fd())?);
        match arguments {
            [verb, paths @ ..] if verb == "send" => {
                let mut source = FileSource::new();
                paths.iter().try_for_each(|path| source.add_path(path, false))?;
                pump.run(&mut Sender::new(&options, source, ()))
            }
            [verb, directory] if verb == "receive" => {
                let sink = Converting::new(DirectorySink::new(directory, &options)?, &options);
                pump.run(&mut Receiver::new(&options, sink, ()))
            }
            _ => {
                Err(Error::from(ErrorKind::InvalidArgument)
                    .with_detail("send FILE... or receive DIR"))
            }
        }
    }

    let result = transfer(&std::env::args().skip(1).collect::<Vec<_>>());
    result.map_err(|error| eprintln!("transfer: {error}")).map_or(1.into(), |()| 0.into())
}

#[cfg(not(unix))]
fn main() {
    eprintln!("transfer: this example needs Unix descriptors");
}
