//! Names the shared library after its ABI.

fn main() {
    let target = |key| std::env::var(format!("CARGO_CFG_TARGET_{key}")).unwrap_or_default();
    if target("VENDOR") == "apple" {
        println!("cargo::rustc-link-arg=-Wl,-install_name,@rpath/libzmodem.1.dylib");
    } else if target("FAMILY") == "unix" {
        println!("cargo::rustc-link-arg=-Wl,-soname,libzmodem.so.1");
    }
    println!("cargo::rerun-if-changed=build.rs");
}
