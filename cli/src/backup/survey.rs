//! Reading a whole backup, to check it and to learn what a restore must know beforehand.

use std::collections::HashSet;

use anyhow::{Result, ensure};
use yoredb_common::{Gid, Operation, Timestamp};

use super::folder::{Backup, Folder};
use super::progress;

#[derive(Default)]
pub(super) struct Survey {
    /// These two count up to the time that was asked for.
    pub(super) commits: u64,
    pub(super) changes: u64,
    /// At any time. Earlier files may still hold them.
    pub(super) erased: HashSet<Gid>,
}

impl Survey {
    pub(super) fn of(folder: &Folder, Backup { head, files }: &Backup, until: Timestamp) -> Result<Self> {
        let (bar, mut survey, mut latest) =
            (progress("Checking the backup", None)?, Self::default(), head.base_time());
        for file in files {
            folder.check_checksum(file)?;
            for frame in folder.read(file)? {
                for entry in frame? {
                    if !file.is_base() {
                        let is_in_order = std::mem::replace(&mut latest, entry.time) < entry.time
                            && entry.time <= head.through;
                        ensure!(is_in_order, folder.damaged(&file.name, "its commits are out of order"));
                    }
                    if entry.time <= until {
                        survey.commits += u64::from(!file.is_base());
                        survey.changes += entry.edits.len() as u64;
                    }
                    let erasures = entry.edits.iter().filter(|edit| edit.operation == Operation::Erase);
                    survey.erased.extend(erasures.map(|edit| edit.object.id()));
                }
                bar.set_position(survey.changes);
            }
        }
        bar.finish_and_clear();
        Ok(survey)
    }
}
