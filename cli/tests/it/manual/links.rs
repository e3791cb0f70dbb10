//! Links within the repository lead to a file, and to a heading in it.

use std::path::Path;

use super::assert_none;
use super::page::{Page, pages, repository};

/// The anchor that GitHub gives a heading.
fn anchor(heading: &str) -> String {
    let kept = heading.chars().filter(|c| c.is_alphanumeric() || " -_".contains(*c));
    kept.collect::<String>().to_lowercase().replace(' ', "-")
}

fn targets(page: &Page) -> Vec<String> {
    let outside_code: String = page.prose.split('`').step_by(2).collect();
    let targets = outside_code.split("](").skip(1).filter_map(|rest| rest.split(')').next());
    targets.filter(|target| !target.contains("://")).map(str::to_owned).collect()
}

fn resolves(page: &Page, target: &str) -> bool {
    let (file, fragment) = target.split_once('#').unwrap_or((target, ""));
    let here = Path::new(&page.path);
    let path = if file.is_empty() { here.to_owned() } else { here.parent().unwrap().join(file) };
    let has_heading =
        || Page::read(path.to_str().unwrap()).headings.iter().any(|text| anchor(text) == fragment);
    repository().join(&path).exists() && (fragment.is_empty() || has_heading())
}

#[test]
fn links_resolve() {
    let mut faults = Vec::new();
    for page in pages() {
        let broken = targets(&page).into_iter().filter(|target| !resolves(&page, target));
        faults.extend(broken.map(|target| format!("{}: {target} leads nowhere", page.path)));
    }
    assert_none(&faults);
}

#[test]
fn the_readme_lists_every_page() {
    let listed = targets(&Page::read("README.md"));
    let unlisted =
        pages().into_iter().filter(|page| page.path != "README.md" && !listed.contains(&page.path));
    assert_none(&Vec::from_iter(unlisted.map(|page| format!("the README has no link to {}", page.path))));
}
