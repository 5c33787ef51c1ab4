//! `used_memory` beside what the allocator holds. The server runs in this process, whose allocator
//! adds up the real sizes of its blocks.

#![allow(unsafe_code)]

#[path = "../src/global_allocator.rs"]
mod global_allocator;
mod support;

use std::alloc::{GlobalAlloc, Layout};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use global_allocator::Allocator;
use libmimalloc_sys::mi_usable_size;
use support::{Client, eventually};

struct Counting;

static HELD: AtomicUsize = AtomicUsize::new(0);

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: mimalloc does all the work, and is asked only about blocks that it has handed out.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        unsafe { counted(Allocator.alloc(layout)) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe {
            HELD.fetch_sub(mi_usable_size(block.cast()), Relaxed);
            Allocator.dealloc(block, layout);
        }
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        unsafe {
            HELD.fetch_sub(mi_usable_size(block.cast()), Relaxed);
            counted(Allocator.realloc(block, layout, size))
        }
    }
}

unsafe fn counted(block: *mut u8) -> *mut u8 {
    HELD.fetch_add(unsafe { mi_usable_size(block.cast()) }, Relaxed);
    block
}

/// Keys, elements in each, the elements' length, and the commands for each element. Requests are
/// small beside the data, since their buffers come and go.
const DATA: &[(usize, usize, usize, &str)] = &[
    (6000, 1, 16, "SET K E"),
    (6000, 1, 16, "SET K E EX T"),
    (3000, 1, 33, "SET K E"),
    (1000, 1, 1025, "SET K E EX T"),
    (50, 1, 1, "SETRANGE K 16384 E"),
    (3, 1, 1, "SETRANGE K 600000 E"),
    (300, 20, 130, "APPEND K E"),
    (2000, 10, 16, "SADD K E"),
    (3000, 4, 1, "SADD K E;EXPIRE K T"),
    (60, 129, 16, "SADD K E"),
    (1, 20_000, 16, "SADD K E"),
    (1, 3000, 257, "SADD K E"),
    (1000, 10, 16, "HSET K E E"),
    (2000, 2, 200, "HSET K E E"),
    (1, 10_000, 16, "HSET K E E"),
    (5000, 1, 1, "HSETEX K EX T FIELDS 1 E E"),
    (1000, 5, 16, "HSETEX K EX T FIELDS 1 E E;EXPIRE K 99999"),
    (30, 200, 16, "HSETEX K EX T FIELDS 1 E E"),
    (1, 10_000, 16, "HSETEX K EX T FIELDS 1 E E"),
    (1, 4000, 120, "HSET K E E;HSET K E done"),
    (1000, 10, 16, "ZADD K T E"),
    (40, 200, 16, "ZADD K T E"),
    (1, 10_000, 16, "ZADD K T E"),
    (2000, 3, 16, "RPUSH K E"),
    (1, 20_000, 16, "RPUSH K E"),
    (2, 400, 2100, "LPUSH K E"),
    (2000, 2, 16, "XADD K * f E"),
    (1, 20_000, 16, "XADD K * f E"),
    (2, 300, 2100, "XADD K * f E"),
    (1, 20_000, 16, "XADD K MAXLEN 5000 * f E"),
    (1, 5000, 16, "XADD K IDMPAUTO E * f E"),
    (1, 10_000, 1, "XGROUP CREATE K g 0 MKSTREAM;XADD K * f E;XREADGROUP GROUP g c STREAMS K >"),
    (300, 5, 8, "XGROUP CREATE K g 0 MKSTREAM;XADD K * f E;XREADGROUP GROUP g E STREAMS K >"),
];

fn sizes(client: &mut Client) -> (usize, usize) {
    let held = HELD.load(Relaxed);
    (client.info("used_memory").parse().unwrap(), held)
}

#[test]
fn used_memory_is_within_fifteen_percent_of_what_the_allocator_holds() {
    let mut config = tombola::Config::default();
    for (name, value) in [("port", "0"), ("shards", "2"), ("save", "")] {
        config.set(name, value).unwrap();
    }
    let server = tombola::Server::start(config).unwrap();
    let client = &mut Client::connect(server.local_addr().unwrap().port()).unwrap();
    for &(keys, elements, length, template) in DATA {
        let mut commands = (0..keys * elements).flat_map(|number| {
            let time = (9000 + number * 7919 % 3600).to_string();
            template.split(';').map(move |command| {
                let word = |word: &str| match word {
                    "K" => format!("key:{}", number % keys),
                    "E" => format!("{}{}", "0".repeat(length - 1), number / keys),
                    "T" => time.clone(),
                    word => word.into(),
                };
                command.split(' ').map(word).collect::<Vec<_>>().join(" ")
            })
        });
        while !client.pipeline(commands.by_ref().take(16)).is_empty() {}

        // What a flush frees is the data alone, without the buffers that have grown meanwhile.
        let full = sizes(client);
        client.check("FLUSHALL", "OK");
        let what = format!("{keys} keys of {elements} × {length} bytes by {template}");
        eventually(&what, || {
            let empty = sizes(client);
            let (counted, held) = ((full.0 - empty.0) as f64, full.1 as f64 - empty.1 as f64);
            println!("{what}: {counted} counted, {held} held");
            (counted - held).abs() <= 0.15 * held
        });
    }
}
