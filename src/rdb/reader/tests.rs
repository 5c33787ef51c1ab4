use std::io::{self, Read};

use super::window::READ_SIZE;
use super::{Fault, Item, Reader, Record};
use crate::rdb::model::{Snapshot, Value};

/// A file whose checksum is waived.
fn file(header: &str, body: &[u8]) -> Vec<u8> {
    [header.as_bytes(), body, b"\xff", &[0; 8]].concat()
}

fn fault(file: &[u8]) -> Fault {
    Snapshot::load(file).unwrap_err().fault
}

/// Asserts that `skipped` is named, and that a key after it is read as if it weren't there.
fn assert_skips(header: &str, skipped: &[u8], key: Option<&str>, type_name: &str) {
    let mut expected = Snapshot::default();
    expected.unsupported.push((key.map(Vec::from), type_name.into()));
    expected.insert(0, "next", Value::String("v".into()), None);
    let file = file(header, &[skipped, b"\0\x04next\x01v"].concat());
    assert_eq!(Snapshot::load(&*file).unwrap(), expected);
}

#[test]
fn items_come_in_file_order_with_payloads_undecoded() {
    let file = file("REDIS0009", b"\xfa\x01n\xc0\x40\xfe\x02\xfb\x05\x01\x02\x01k\x01\xc0\x07");
    let mut reader = Reader::new(&*file).unwrap();
    for expected in [
        Item::Aux { name: b"n", value: b"64" },
        Item::Record(Record {
            db: 2,
            key: b"k",
            expires_at_ms: None,
            type_byte: 2,
            payload: b"\x01\xc0\x07",
            payload_offset: 22,
        }),
    ] {
        assert_eq!(reader.next_item().unwrap(), Some(expected));
    }
    assert_eq!(reader.next_item().unwrap(), None);
    assert_eq!(reader.next_item().unwrap(), None);
}

#[test]
fn other_files_and_unknown_versions_are_refused() {
    for header in ["*2\r\n$6\r\nS", "REDIS+009", "VALKEY08x"] {
        assert!(matches!(fault(&file(header, b"")), Fault::NotRdb), "{header}");
    }
    for header in ["REDIS0000", "REDIS0016", "REDIS0080", "REDIS9999", "VALKEY009", "VALKEY082"] {
        assert!(matches!(fault(&file(header, b"")), Fault::Version(_)), "{header}");
    }
}

#[test]
fn a_wrong_checksum_is_an_error_unless_it_is_zero() {
    let mut file = file("REDIS0009", b"");
    assert!(Snapshot::load(&*file).is_ok());
    *file.last_mut().unwrap() = 1;
    assert!(matches!(fault(&file), Fault::Checksum));
}

#[test]
fn an_early_file_has_expiry_in_seconds_and_no_checksum() {
    let mut expected = Snapshot::default();
    expected.insert(0, "k", Value::String("v".into()), Some(7000));
    assert_eq!(Snapshot::load(&b"REDIS0002\xfd\x07\0\0\0\0\x01k\x01v\xff"[..]).unwrap(), expected);
}

#[test]
fn a_failing_source_is_not_taken_for_a_short_file() {
    struct Failing;
    impl Read for Failing {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            Err(io::Error::other("bad sector"))
        }
    }
    let error = Snapshot::load(b"REDIS0009".chain(Failing)).unwrap_err();
    assert!(matches!(error.fault, Fault::Io(_)));
}

#[test]
fn a_claimed_length_does_not_size_the_buffer() {
    let file = file("REDIS0009", b"\0\x01k\x80\x7f\xff\xff\xff");
    let mut reader = Reader::new(&*file).unwrap();
    let message = reader.next_item().unwrap_err().to_string();
    assert_eq!(message, r#"unexpected end of data at offset 17, in key "k""#);
    assert!(reader.window.capacity() < 1024);
}

#[test]
fn the_buffer_shrinks_after_a_large_value() {
    let large = [b"\0\x01k\x80\0\x40\0\0", &*vec![0; 1 << 22]].concat();
    let file = file("REDIS0009", &[large, b"\0\x01k\x01v".repeat(READ_SIZE / 2)].concat());
    let mut reader = Reader::new(&*file).unwrap();
    while reader.bytes_consumed() < file.len() as u64 - 100 {
        reader.next_item().unwrap();
    }
    assert!(reader.window.capacity() <= 4 * READ_SIZE);
}

#[test]
fn a_type_that_cannot_be_skipped_is_an_error_that_names_its_key() {
    let error = Snapshot::load(&*file("REDIS0015", b"\x7f\x01k\0")).unwrap_err();
    assert_eq!(error.to_string(), r#"unsupported value type 127 at offset 12, in key "k""#);
}

/// The ID of version 3 of `ReJSON-RL`, then one field of each sort.
const MODULE_DATA: &[u8] =
    b"\x81\x45\xe2\x52\x38\xdf\x91\x2c\x03\x02\x02\x01\x09\x03....\x04........\x05\x01s\0";

#[test]
fn a_module_value_is_skipped_along_with_its_expiry() {
    let value = [b"\xfc\x01\0\0\0\0\0\0\0\x07\x01k", MODULE_DATA].concat();
    assert_skips("REDIS0009", &value, Some("k"), "ReJSON-RL");
}

#[test]
fn the_side_data_of_a_module_is_skipped() {
    let aux = [b"\xf7", MODULE_DATA].concat();
    assert_skips("REDIS0009", &aux, None, "module data of ReJSON-RL");
}

#[test]
fn module_data_attached_to_a_key_leaves_the_key_its_expiry() {
    let file = file("REDIS0013", b"\xfc\x07\0\0\0\0\0\0\0\xf3\x01....\x02\x09\0\0\x01k\x01v");
    let mut expected = Snapshot::default();
    expected.unsupported.push((None, "module data attached to a key".into()));
    expected.insert(0, "k", Value::String("v".into()), Some(7));
    assert_eq!(Snapshot::load(&*file).unwrap(), expected);
}

#[test]
fn an_unfinished_slot_import_is_skipped() {
    assert_skips("VALKEY080", b"\xf3\x03job\x01\x05\x40\x64", None, "unfinished slot import");
}

#[test]
fn an_array_is_skipped() {
    let array = b"\x1c\x01k\x03\x01\x09\0\0\x01s\x01\x01........\x09\x03\x01s";
    assert_skips("REDIS0014", array, Some("k"), "array");
}
