//! The pages, and as much of Markdown as they use.

use std::fmt;
use std::fs;
use std::path::{Path, PathBuf};

pub fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

/// The README and everything in `docs`.
pub fn pages() -> Vec<Page> {
    let files = fs::read_dir(repository().join("docs")).unwrap().map(|entry| entry.unwrap().file_name());
    let mut paths = Vec::from_iter(files.map(|name| format!("docs/{}", name.display())));
    paths.push("README.md".to_owned());
    paths.sort();
    paths.iter().filter(|path| path.ends_with(".md")).map(|path| Page::read(path)).collect()
}

#[derive(Default)]
pub struct Page {
    pub path: String,
    pub headings: Vec<String>,
    /// All that is outside the blocks.
    pub prose: String,
    pub blocks: Vec<Block>,
}

impl Page {
    /// Takes a path from the root of the repository.
    pub fn read(path: &str) -> Self {
        let text = fs::read_to_string(repository().join(path)).unwrap();
        let mut page = Self { path: path.to_owned(), ..Self::default() };
        let mut lines = text.lines().zip(1..);
        while let Some((line, number)) = lines.next() {
            if let Some(language) = line.trim_start().strip_prefix("```") {
                let inside = lines.by_ref().map(|(line, _)| line).take_while(|line| line.trim() != "```");
                let text = inside.flat_map(|line| [line, "\n"]).collect();
                let after = lines.clone().map(|(line, _)| line).skip_while(|line| line.is_empty());
                page.blocks.push(Block {
                    page: path.to_owned(),
                    line: number,
                    heading: page.headings.last().cloned().unwrap_or_default(),
                    language: language.to_owned(),
                    text,
                    table: after.take_while(|line| line.starts_with('|')).map(str::to_owned).collect(),
                });
                continue;
            }
            if let Some(heading) =
                line.trim_start_matches('#').strip_prefix(' ').filter(|_| line.starts_with('#'))
            {
                page.headings.push(heading.to_owned());
            }
            page.prose.extend([line, "\n"]);
        }
        page
    }

    /// What stands between backticks in the prose.
    pub fn code_spans(&self) -> impl Iterator<Item = &str> {
        self.prose.split('`').skip(1).step_by(2)
    }
}

/// A fenced block.
pub struct Block {
    pub page: String,
    line: usize,
    pub heading: String,
    pub language: String,
    pub text: String,
    /// The lines of the table that comes right after it, if one does.
    pub table: Vec<String>,
}

pub struct Command {
    pub line: String,
    /// What a `console` block shows under it.
    pub output: Option<String>,
}

impl Block {
    /// The commands of an `sh` or `console` block. A line that is indented goes on from the one before.
    pub fn commands(&self) -> Vec<Command> {
        let mut commands: Vec<Command> = Vec::new();
        let prompt = match self.language.as_str() {
            "sh" => "",
            "console" => "$ ",
            _ => return commands,
        };
        for line in self.text.lines().filter(|line| !line.is_empty()) {
            match (line.strip_prefix(prompt).filter(|line| !line.starts_with(' ')), commands.last_mut()) {
                (Some(line), _) => commands.push(Command { line: line.to_owned(), output: None }),
                (None, Some(last))
                    if prompt.is_empty() || (line.starts_with(' ') && last.output.is_none()) =>
                {
                    last.line.extend(["\n", line]);
                }
                (None, Some(last)) => last.output.get_or_insert_default().extend([line, "\n"]),
                (None, None) => panic!("{self}: the block does not start with a command"),
            }
        }
        commands
    }
}

impl fmt::Display for Block {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.page, self.line)
    }
}
