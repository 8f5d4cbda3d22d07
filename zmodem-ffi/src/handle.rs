//! Where a session lives, and how a call gets at it.

use core::alloc::Layout;
use core::cell::Cell;
use core::ffi::c_int;
use core::mem::MaybeUninit;
use core::ptr::NonNull;

use zmodem_core::{Error, ErrorKind, Options, Receiver, Sender, Session, Sink, Source, Zterm};

use crate::boundary::{Success, catch, guard, required};
use crate::codes::{
    Failure, Fallible, ZMODEM_ERROR_OUT_OF_MEMORY, ZMODEM_ERROR_PANIC, ZMODEM_ERROR_REENTRY,
};
use crate::control::{Control, deliver_cancels};
use crate::error::zmodem_error;
use crate::link::zmodem_link;
use crate::observer::Events;
use crate::options::zmodem_options;

/// One end of a transfer, driven by the caller.
pub struct zmodem_session {
    pub(crate) control: Control,
    /// Why the session cannot be entered now.
    refusal: Cell<Option<c_int>>,
    end: NonNull<dyn End>,
    #[cfg(feature = "std")]
    allocation: Option<Layout>,
}

/// A session with the calls that only some kinds have. Through this, a program links only the
/// kinds that it makes.
pub(crate) trait End: Session {
    fn send_command(&mut self, _command: &[u8], _wait: bool) -> Result<(), Error> {
        Err(ErrorKind::WrongState.into())
    }
    fn send_message(&mut self, _message: &[u8]) -> Result<(), Error> {
        Err(ErrorKind::WrongState.into())
    }
    fn follow(&mut self, _zterm: &Zterm<Events>) -> Result<(), Error> {
        Err(ErrorKind::WrongState.into())
    }
    #[cfg(feature = "full")]
    fn use_room(&mut self, _room: &'static mut [u8]) -> Result<(), Error> {
        Ok(())
    }
    fn zterm(&mut self) -> Result<&mut Zterm<Events>, Error> {
        Err(ErrorKind::WrongState.into())
    }
    #[cfg(feature = "std")]
    fn paths(&mut self) -> Option<&mut crate::batch::Paths> {
        None
    }
}

/// A source that a session can own.
pub(crate) trait OwnedSource: Source {
    #[cfg(feature = "std")]
    fn paths(&mut self) -> Option<&mut crate::batch::Paths> {
        None
    }
}

impl<S: OwnedSource> End for Sender<S, Events> {
    fn send_command(&mut self, command: &[u8], wait: bool) -> Result<(), Error> {
        self.send_command(command, wait)
    }
    fn send_message(&mut self, message: &[u8]) -> Result<(), Error> {
        self.send_message(message)
    }
    fn follow(&mut self, zterm: &Zterm<Events>) -> Result<(), Error> {
        self.follow(zterm)
    }
    #[cfg(feature = "full")]
    fn use_room(&mut self, room: &'static mut [u8]) -> Result<(), Error> {
        self.use_room(room)
    }
    #[cfg(feature = "std")]
    fn paths(&mut self) -> Option<&mut crate::batch::Paths> {
        self.source_mut().paths()
    }
}

impl<K: Sink> End for Receiver<K, Events> {
    fn follow(&mut self, zterm: &Zterm<Events>) -> Result<(), Error> {
        self.follow(zterm)
    }
    #[cfg(feature = "full")]
    fn use_room(&mut self, room: &'static mut [u8]) -> Result<(), Error> {
        self.use_room(room)
    }
}

impl End for Zterm<Events> {
    fn send_message(&mut self, message: &[u8]) -> Result<(), Error> {
        self.send_message(message)
    }
    fn zterm(&mut self) -> Result<&mut Zterm<Events>, Error> {
        Ok(self)
    }
}

/// What every kind of session is made from.
pub(crate) struct Parts<'a> {
    #[cfg_attr(not(feature = "std"), expect(dead_code))]
    pub(crate) given: &'a zmodem_options,
    pub(crate) options: &'a Options,
    #[cfg_attr(not(feature = "std"), expect(dead_code))]
    pub(crate) control: &'a Control,
    pub(crate) events: Events,
}

/// Makes a session on the stack, and runs it to its end.
#[inline]
pub(crate) unsafe fn run_once<T: End>(
    link: *mut zmodem_link,
    given: *const zmodem_options,
    error: Option<&mut MaybeUninit<zmodem_error>>,
    make: impl FnOnce(Parts<'_>, &mut MaybeUninit<T>) -> Fallible,
) -> c_int {
    let control = Control::default();
    let mut end = MaybeUninit::uninit();
    // SAFETY: the header's contract. `control` outlives `end`, which `build` fills.
    let result = catch(|| unsafe {
        build(given, &control, &mut end, make)?;
        let result = crate::blocking::run(link, &control, end.assume_init_mut());
        end.assume_init_drop();
        result
    });
    crate::error::report(error, result)
}

/// Makes a session in place, since a small stack has no room for a second copy. `make` fills `end`
/// unless it fails. Not inlined, so that what it needs is off the stack when the session runs.
#[inline(never)]
unsafe fn build<T: End>(
    given: *const zmodem_options,
    control: &Control,
    end: &mut MaybeUninit<T>,
    make: impl FnOnce(Parts<'_>, &mut MaybeUninit<T>) -> Fallible,
) -> Fallible {
    // SAFETY: the header's contract, and the callers keep `control` as long as `end`.
    unsafe {
        let mut copy = zmodem_options::default();
        copy.load(given)?;
        let given = &copy;
        let events = Events::new(given, control)?;
        let mut options = Options::default();
        given.apply(&mut options)?;
        make(Parts { given, options: &options, control, events }, end)?;
        equip(end.assume_init_mut(), given).inspect_err(|_| end.assume_init_drop())?;
    }
    Ok(())
}

/// Gives a new session what it is not made from.
#[cfg_attr(not(feature = "full"), expect(unused_variables))]
unsafe fn equip(end: &mut impl End, given: &zmodem_options) -> Result<(), Error> {
    // With options that cannot work, it has already ended.
    end.result().unwrap_or(Ok(()))?;
    // SAFETY: the header's contract.
    #[cfg(feature = "full")]
    if let Some(room) = unsafe { given.room() }? {
        end.use_room(room)?;
    }
    Ok(())
}

#[repr(C)]
struct Home<T> {
    handle: zmodem_session,
    end: MaybeUninit<T>,
}

/// The memory that a session of type `T` needs at any alignment.
pub(crate) const fn room_for<T>() -> usize {
    size_of::<Home<T>>() + align_of::<Home<T>>() - 1
}

/// Makes a session in the caller's memory or on the heap.
pub(crate) unsafe fn create<T: End + 'static>(
    session: Option<&mut MaybeUninit<*mut zmodem_session>>,
    given: *const zmodem_options,
    error: Option<&mut MaybeUninit<zmodem_error>>,
    make: impl FnOnce(Parts<'_>, &mut MaybeUninit<T>) -> Fallible,
) -> c_int {
    // SAFETY: the header's contract. `home` has room, and is not moved until it is freed.
    let result = catch(|| unsafe {
        let session = required(session)?;
        let lent = lent_memory(given)?;
        let layout = Layout::new::<Home<T>>();
        let home = find_room(lent, layout).ok_or(Failure::Code(ZMODEM_ERROR_OUT_OF_MEMORY))?;
        let home = home.cast::<Home<T>>().as_ptr();
        let handle = &raw mut (*home).handle;
        let end = &raw mut (*home).end;
        handle.write(zmodem_session {
            control: Control::default(),
            refusal: Cell::new(None),
            end: NonNull::new_unchecked(end.cast::<T>()),
            #[cfg(feature = "std")]
            allocation: lent.is_none().then_some(layout),
        });
        build(given, &(*handle).control, &mut *end, make).inspect_err(|_| release(handle))?;
        session.write(handle);
        Ok(())
    });
    crate::error::report(error, result)
}

/// The start and size of the memory that the options give the session. Not inlined, so that their
/// copy is off the stack when the session is made.
#[inline(never)]
unsafe fn lent_memory(given: *const zmodem_options) -> Result<Option<(*mut u8, usize)>, Error> {
    let mut copy = zmodem_options::default();
    // SAFETY: the header's contract.
    unsafe { copy.load(given) }?;
    Ok((!copy.memory.is_null()).then_some((copy.memory.cast(), copy.memory_size)))
}

fn find_room(lent: Option<(*mut u8, usize)>, layout: Layout) -> Option<NonNull<u8>> {
    match lent {
        Some((memory, size)) => {
            let gap = memory.addr().wrapping_neg() & (layout.align() - 1);
            NonNull::new(memory.wrapping_add(gap)).filter(|_| gap + layout.size() <= size)
        }
        // SAFETY: a session's size is not zero.
        #[cfg(feature = "std")]
        None => NonNull::new(unsafe { std::alloc::alloc(layout) }),
        #[cfg(not(feature = "std"))]
        None => None,
    }
}

#[cfg_attr(not(feature = "std"), expect(unused_variables))]
unsafe fn release(session: *mut zmodem_session) {
    // SAFETY: `create` allocated it with this layout.
    #[cfg(feature = "std")]
    unsafe {
        if let Some(layout) = (*session).allocation {
            std::alloc::dealloc(session.cast(), layout);
        }
    }
}

/// Gives `body` sole use of the session, after any cancel that is waiting.
pub(crate) unsafe fn enter<T>(
    session: *mut zmodem_session,
    body: impl FnOnce(&mut dyn End, &Control) -> Fallible<T>,
) -> Fallible<T> {
    // SAFETY: the header's contract.
    let session = required(unsafe { session.as_ref() })?;
    if let Some(refusal) = session.refusal.get() {
        return Err(Failure::Code(refusal));
    }
    session.refusal.set(Some(ZMODEM_ERROR_REENTRY));
    let result = catch(|| {
        // SAFETY: `refusal` keeps other borrows out.
        let end = unsafe { &mut *session.end.as_ptr() };
        deliver_cancels(&session.control.cancels, end);
        body(end, &session.control)
    });
    let broken = matches!(result, Err(Failure::Code(ZMODEM_ERROR_PANIC)));
    session.refusal.set(broken.then_some(ZMODEM_ERROR_PANIC));
    result
}

/// The body of a session's function that returns only a code.
pub(crate) unsafe fn with<T: Success>(
    session: *mut zmodem_session,
    body: impl FnOnce(&mut dyn End) -> Result<T, Error>,
) -> c_int {
    // SAFETY: the header's contract.
    guard(|| unsafe { enter(session, |end, _| Ok(body(end)?)) })
}

pub(crate) unsafe fn free(session: *mut zmodem_session) -> c_int {
    // SAFETY: the header's contract. Once `with` has had its turn, nothing else is using it.
    guard(|| unsafe {
        let close_files = |end: &mut dyn End| Ok(end.disconnect(ErrorKind::Cancelled.into()));
        if with(session, close_files) == ZMODEM_ERROR_REENTRY {
            return Err(Failure::Code(ZMODEM_ERROR_REENTRY));
        }
        (*session).end.drop_in_place();
        release(session);
        Ok(())
    })
}
