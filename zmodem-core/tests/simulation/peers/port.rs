//! Runs a blocking program on the virtual clock. The program is a future that waits on its `Port`.

use std::cell::RefCell;
use std::future::poll_fn;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use zmodem_core::Instant;
use zmodem_core::sim::End;

use super::wire::*;

/// What the operating system holds for a program.
#[derive(Default)]
struct Driver {
    now: Instant,
    input: Vec<u8>,
    output: Vec<u8>,
    /// When the program's present wait ends, if nothing happens first.
    alarm: Option<Instant>,
}

/// Why there is no header or subpacket.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Trouble {
    Silence,
    Garbled,
    /// The peer cancelled.
    Cancelled,
    /// A frame end came within a binary header.
    EndInHeader,
}

/// A program's side of the line.
pub struct Port {
    driver: Rc<RefCell<Driver>>,
    pub parser: Parser,
    pub writer: Writer,
    /// So many bytes with no header count as a garbled one.
    pub garbage_limit: usize,
    /// lrzsz: so does a ZCRCW that belongs to no frame.
    pub minds_stray_zcrcw: bool,
}

impl Port {
    pub fn write(&mut self, bytes: &[u8]) {
        self.driver.borrow_mut().output.extend_from_slice(bytes);
    }

    pub fn write_header(&mut self, form: Form, kind: u8, value: u32) {
        self.writer.header(form, kind, value, &mut self.driver.borrow_mut().output);
    }

    pub fn write_hex(&mut self, kind: u8, value: u32) {
        self.write_header(Form::Hex, kind, value);
    }

    pub fn write_subpacket(&mut self, form: Form, data: &[u8], end: u8) {
        self.writer.subpacket(form, data, end, &mut self.driver.borrow_mut().output);
    }

    /// Waits until the line has taken all that was written.
    pub async fn flush(&self) {
        poll_fn(|_| {
            if self.driver.borrow().output.is_empty() { Poll::Ready(()) } else { Poll::Pending }
        })
        .await;
    }

    /// Waits for `span`, or until `is_over`. Returns whether that came first.
    async fn wait(&self, span: Duration, is_over: fn(&Driver) -> bool) -> bool {
        let now = self.driver.borrow().now;
        let alarm = Instant::from_micros(now.as_micros() + span.as_micros() as u64);
        poll_fn(|_| {
            let driver = &mut *self.driver.borrow_mut();
            let is_ready = is_over(driver) || driver.now >= alarm;
            driver.alarm = (!is_ready).then_some(alarm);
            if is_ready { Poll::Ready(is_over(driver)) } else { Poll::Pending }
        })
        .await
    }

    pub async fn sleep(&self, span: Duration) {
        self.wait(span, |_| false).await;
    }

    /// Whether there is input within `span`.
    pub async fn has_input_within(&self, span: Duration) -> bool {
        self.wait(span, |driver| !driver.input.is_empty()).await
    }

    pub fn discard_input(&mut self) {
        self.driver.borrow_mut().input.clear();
    }

    /// Passes over waiting input up to what may start a header or a cancel. Returns whether there
    /// is such a thing, and how many of the bytes passed over had no business there.
    pub fn skip_to_header(&mut self) -> (bool, usize) {
        let input = &mut self.driver.borrow_mut().input;
        let start = input.iter().position(|byte| matches!(*byte, b'*' | ZDLE));
        let skipped = input.drain(..start.unwrap_or(input.len()));
        (
            start.is_some(),
            skipped.filter(|byte| !matches!(byte & 0x7f, XON | b'\r' | b'\n')).count(),
        )
    }

    /// `patience` is for each byte, as in the real programs.
    async fn token(&mut self, patience: Duration) -> Result<Token, Trouble> {
        loop {
            if let Some(token) = self.parse_input() {
                return if token == Token::Cancel { Err(Trouble::Cancelled) } else { Ok(token) };
            }
            if self.parser.garbage > self.garbage_limit {
                return Err(Trouble::Garbled);
            }
            if !self.has_input_within(patience).await {
                return Err(Trouble::Silence);
            }
        }
    }

    fn parse_input(&mut self) -> Option<Token> {
        let input = &mut self.driver.borrow_mut().input;
        let mut rest = &input[..];
        let token = self.parser.parse(&mut rest);
        input.drain(..input.len() - rest.len());
        token
    }

    pub async fn header(&mut self, patience: Duration) -> Result<Header, Trouble> {
        self.parser.expect_header();
        self.parser.garbage = 0;
        loop {
            match self.token(patience).await? {
                Token::Header(header) if header.variable == self.writer.variable => {
                    return Ok(header);
                }
                // Once Omen has read or written a variable header, fixed ones are noise.
                Token::Header(header) if header.variable => {
                    self.writer.variable = true;
                    return Ok(header);
                }
                Token::StrayEnd(ZCRCW) if self.minds_stray_zcrcw => return Err(Trouble::Garbled),
                Token::Garbled => return Err(Trouble::Garbled),
                Token::EndInHeader => return Err(Trouble::EndInHeader),
                _ => {}
            }
        }
    }

    /// Returns the frame end. The content is `parser.data`.
    pub async fn subpacket(&mut self, form: Form, patience: Duration) -> Result<u8, Trouble> {
        self.parser.expect_subpacket(form);
        self.parser.garbage = 0;
        match self.token(patience).await? {
            Token::Subpacket { end, is_intact: true } => Ok(end),
            _ => Err(Trouble::Garbled),
        }
    }
}

/// A running program.
pub struct Process {
    driver: Rc<RefCell<Driver>>,
    main: Pin<Box<dyn Future<Output = bool>>>,
    succeeded: Option<bool>,
}

impl Process {
    /// `main` returns whether the program exits with status 0.
    pub fn start<F: Future<Output = bool> + 'static>(main: impl FnOnce(Port) -> F) -> Self {
        let driver = Rc::new(RefCell::new(Driver::default()));
        driver.borrow_mut().alarm = Some(Instant::default());
        let port = Port {
            driver: driver.clone(),
            parser: Parser::new(),
            writer: Writer::default(),
            garbage_limit: usize::MAX,
            minds_stray_zcrcw: false,
        };
        Self { driver, main: Box::pin(main(port)), succeeded: None }
    }

    /// Whether it exited with status 0, once it has exited.
    pub fn succeeded(&self) -> Option<bool> {
        self.succeeded
    }

    fn run(&mut self, now: Instant) {
        self.driver.borrow_mut().now = now;
        if self.succeeded.is_none()
            && let Poll::Ready(succeeded) =
                self.main.as_mut().poll(&mut Context::from_waker(Waker::noop()))
        {
            self.succeeded = Some(succeeded);
        }
    }
}

impl End for Process {
    fn hear(&mut self, now: Instant, input: &[u8]) -> usize {
        if self.succeeded.is_none() {
            self.driver.borrow_mut().input.extend_from_slice(input);
            self.run(now);
        }
        input.len()
    }

    fn speak(&mut self, now: Instant, output: &mut [u8]) -> usize {
        if self.due().is_some_and(|alarm| alarm <= now) {
            self.run(now);
        }
        let mut driver = self.driver.borrow_mut();
        let count = output.len().min(driver.output.len());
        output[..count].copy_from_slice(&driver.output[..count]);
        driver.output.drain(..count);
        drop(driver);
        if count != 0 {
            self.run(now);
        }
        count
    }

    fn due(&self) -> Option<Instant> {
        self.driver.borrow().alarm.filter(|_| self.succeeded.is_none())
    }

    fn hang_up(&mut self) {
        self.succeeded.get_or_insert(false);
        self.driver.borrow_mut().output.clear();
    }

    fn has_ended(&self) -> bool {
        self.succeeded.is_some() && self.driver.borrow().output.is_empty()
    }
}
