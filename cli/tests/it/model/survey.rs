//! What to ask about a history: which patterns, under which times.

use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use serde_json::json;

use super::graph::{Field, Time};
use super::pattern::Direction::{Both, In, Out};
use super::pattern::{Pattern, Start, Test};
use super::question::{Question, When};
use super::timeline::Timeline;
use super::vocabulary::{
    ACCOUNT_CITY, ACCOUNT_ID, KINDS, KNOWS_NOTE, LABELS, PAID_NOTE, PERSON_CITY, PERSON_CODE, ranges, values,
};

/// How many ranges, or instants, a batched sample holds.
const BATCH: usize = 6;
/// How many commits a sampled range spans at most.
const LONGEST_RANGE: usize = 12;

pub fn lookup(field: Field) -> Start {
    Start::Having(field, values(field.property))
}

/// What has `field`, by a condition that its index can serve.
pub fn seek(field: Field, test: Test) -> Pattern {
    let keys = match test {
        Test::Equal => values(field.property),
        Test::Within => ranges(),
        Test::Prefix => vec![json!(""), json!("O"), json!("Limas"), json!("long")],
    };
    Start::Where(field, test, keys)
        .then(Vec::from_iter(field.is_of_edges().then(|| Out.hop().of(field.label))))
}

/// Each way into the graph, and each way across one edge.
pub fn basic_patterns(timeline: &Timeline) -> Vec<Pattern> {
    // An edge's id finds no vertex.
    let edge = timeline.present().edges().first().map(|edge| edge.id);
    let ids = Start::Ids(timeline.vertex_ids().iter().copied().chain(edge).collect());
    let starts = [Start::Any, ids].into_iter().chain(LABELS.map(Start::Label));
    let starts = starts.chain([ACCOUNT_ID, PERSON_CITY, PERSON_CODE, ACCOUNT_CITY].map(lookup));
    let expansions = [Out, In, Both].map(|direction| Start::Any.then([direction.hop()]));
    let ranges =
        [ACCOUNT_ID, PERSON_CODE, ACCOUNT_CITY, KNOWS_NOTE, PAID_NOTE].map(|field| seek(field, Test::Within));
    let seeks =
        [seek(PERSON_CITY, Test::Prefix), seek(KNOWS_NOTE, Test::Equal), seek(PAID_NOTE, Test::Equal)];
    starts.map(Start::alone).chain(expansions).chain(ranges).chain(seeks).collect()
}

/// Patterns that join several reads.
pub fn compound_patterns(timeline: &Timeline) -> Vec<Pattern> {
    let ids = || Start::Ids(timeline.vertex_ids().to_vec());
    vec![
        ids().then([Out.hop().of(KINDS[0])]),
        ids().then([In.hop().of(KINDS[1])]),
        lookup(ACCOUNT_ID).then([Both.hop()]),
        lookup(PERSON_CITY).then([In.hop()]),
        Start::Any.then([Out.hop(), Out.hop()]),
        Start::Label(LABELS[0]).then([In.hop(), Both.hop()]),
        Start::Any.then([Out.hop().times(1, 3)]),
        Start::Label(LABELS[1]).then([Both.hop().of(KINDS[0]).times(0, 2)]),
        Start::Any.then([In.hop().times(2, 3)]).distinct_ends(),
        Start::Noted(LABELS[2]).alone(),
        Start::Noted(LABELS[0]).alone().counted(),
        Start::Any.then([Out.hop().of(KINDS[0])]).counted(),
        Start::Label(LABELS[1]).then([Both.hop(), In.hop()]).counted(),
    ]
}

/// Every commit time, and the microsecond before each.
pub fn every_instant(timeline: &Timeline) -> When {
    at_and_before(&timeline.commit_times())
}

fn at_and_before(commits: &[Time]) -> When {
    let mut times: Vec<Time> = commits.iter().flat_map(|time| [time - 1, *time]).collect();
    times.dedup();
    When::EachAsOf(times)
}

/// One of each form of time, with bounds at and around commits.
pub fn sampled_times(timeline: &Timeline, rng: &mut StdRng) -> Vec<When> {
    let commits = timeline.commit_times();
    let near = |rng: &mut StdRng, number: usize| {
        let time = commits[number.min(commits.len() - 1)] + rng.random_range(-1..=1);
        time.min(timeline.latest_commit())
    };
    let instant = |rng: &mut StdRng| {
        let number = rng.random_range(0..commits.len());
        near(rng, number)
    };
    let range = |rng: &mut StdRng| {
        let first = rng.random_range(0..commits.len());
        let last = first + [0, 1, rng.random_range(2..=LONGEST_RANGE)][rng.random_range(0..3)];
        let (a, b) = (near(rng, first), near(rng, last));
        (a.min(b), a.max(b))
    };
    let recent = commits.len().saturating_sub(rng.random_range(1..=LONGEST_RANGE));
    vec![
        When::Present,
        When::AsOf(instant(rng)),
        When::Leading(instant(rng)),
        When::Request(instant(rng)),
        When::Since(near(rng, recent)),
        When::All,
        When::EachAsOf(batch(|| instant(rng))),
        When::EachFromTo(batch(|| range(rng))),
        When::EachBetween(batch(|| range(rng))),
    ]
}

/// The basic patterns at every instant, and all patterns under all forms of time.
pub fn full(timeline: &Timeline, rng: &mut StdRng) -> Vec<Question> {
    let (basic, compound) = (basic_patterns(timeline), compound_patterns(timeline));
    let mut questions = cross(&basic, &[every_instant(timeline)]);
    for pattern in basic.into_iter().chain(compound) {
        questions.extend(cross(&[pattern], &sampled_times(timeline, rng)));
    }
    questions
}

/// Any pattern, under any form of time.
pub fn any(timeline: &Timeline, rng: &mut StdRng) -> Question {
    let patterns = [basic_patterns(timeline), compound_patterns(timeline)].concat();
    let pattern = patterns.choose(rng).expect("there are patterns").clone();
    Question { pattern, when: sampled_times(timeline, rng).choose(rng).expect("there are times").clone() }
}

/// One of a series of questions about a history that is still growing. The first few cover every instant.
/// Half of the rest are about the latest commits, whose versions are on their way to the history tier.
pub fn fresh(timeline: &Timeline, rng: &mut StdRng, number: usize) -> Question {
    if let Some(pattern) = basic_patterns(timeline).into_iter().nth(number) {
        return Question { pattern, when: every_instant(timeline) };
    }
    let (question, commits) = (any(timeline, rng), timeline.commit_times());
    let latest = at_and_before(&commits[commits.len().saturating_sub(BATCH)..]);
    if rng.random_bool(0.5) { Question { when: latest, ..question } } else { question }
}

pub fn cross(patterns: &[Pattern], times: &[When]) -> Vec<Question> {
    let ask = |pattern: &Pattern, when: &When| Question { pattern: pattern.clone(), when: when.clone() };
    patterns.iter().flat_map(|pattern| times.iter().map(move |when| ask(pattern, when))).collect()
}

/// Holds nothing twice, since `DISTINCT` would fold the repeats.
fn batch<T: Ord>(draw: impl FnMut() -> T) -> Vec<T> {
    let mut batch: Vec<T> = std::iter::repeat_with(draw).take(BATCH).collect();
    batch.sort();
    batch.dedup();
    batch.reverse();
    batch
}
