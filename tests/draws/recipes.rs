//! The programs in `docs/recipes.md` run, with the Python that `PYTHON` names.

use std::path::Path;
use std::process::Command;
use std::{env, fs};

use crate::support::Server;

/// Each program and what it prints.
const RECIPES: [(&str, &str); 6] = [
    ("ad_rotation.py", "on the page: 2 banners\n"),
    ("crawl_frontier.py", "crawled: 100\n"),
    ("negative_sampling.py", "liked above all others: 20 of 20 users\n"),
    ("prioritised_replay.py", "hard examples left: 0\n"),
    ("proxy_pool.py", "healthy: 8\n"),
    ("raffle.py", "winners: ticket-273, ticket-806, ticket-725\n"),
];

fn docs() -> &'static Path {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/docs"))
}

#[test]
fn every_recipe_runs() {
    for (name, printed) in RECIPES {
        let server = Server::start(&["--shards", "4"]);
        let mut python = Command::new(env::var_os("PYTHON").unwrap_or("python3".into()));
        python.arg(docs().join("recipes").join(name)).arg(server.port.to_string());
        let output = python.output().unwrap();
        assert!(output.status.success(), "{name}: {}", String::from_utf8_lossy(&output.stderr));
        assert_eq!(String::from_utf8_lossy(&output.stdout), printed);
    }
}

#[test]
fn the_python_in_the_docs_is_taken_from_the_programs_that_run() {
    let read = |path: &str| fs::read_to_string(docs().join(path)).unwrap();
    let programs = RECIPES.map(|(name, _)| read(&format!("recipes/{name}")));
    for (page, expected) in [("recipes.md", RECIPES.len()), ("draw.md", 1), ("../README.md", 1)] {
        let text = read(page);
        let blocks: Vec<_> = text.split("```python\n").skip(1).collect();
        assert_eq!(blocks.len(), expected, "{page}");
        for block in blocks {
            let (code, _) = block.split_once("```").unwrap();
            assert!(programs.iter().any(|program| program.contains(code)), "{page}: {code}");
        }
    }
}
