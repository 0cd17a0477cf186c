package store

import (
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"
)

// retryTime is how often a write that has failed is tried again.
const retryTime = 2 * time.Second

// A Saver sees to it that a rack's files are written in the end, however long the disk refuses. It is safe for
// concurrent use, and does nothing while nothing is unsaved.
type Saver struct {
	log     *slog.Logger
	changed func()
	stop    chan struct{}
	running sync.WaitGroup

	mu       sync.Mutex
	jobs     []*Job
	isClosed bool
}

// NewSaver returns a saver that calls changed when its Failures change. changed must not block.
func NewSaver(log *slog.Logger, changed func()) *Saver {
	return &Saver{log: log, changed: changed, stop: make(chan struct{})}
}

// A Job writes one kind of state. Each has a goroutine of its own while it is due, so none waits for another.
type Job struct {
	saver   *Saver
	what    string
	spacing time.Duration
	write   func() error
	writing sync.Mutex

	// Saver.mu guards these.
	isDue, isRunning bool
	failure          error
}

// Job adds a job. what names the state for people, and write saves it as it is at that moment. spacing is the least
// time between two writes that nobody waits for.
func (s *Saver) Job(what string, spacing time.Duration, write func() error) *Job {
	j := &Job{saver: s, what: what, spacing: spacing, write: write}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.jobs = append(s.jobs, j)
	return j
}

// Soon has the state written in the background. It may be called under any lock.
func (j *Job) Soon() {
	j.saver.mu.Lock()
	defer j.saver.mu.Unlock()
	j.schedule(0)
}

// Now returns when the state is on the disk. If it returns an error, the write is tried again until it succeeds.
func (j *Job) Now() error {
	j.writing.Lock()
	defer j.writing.Unlock()
	s := j.saver
	s.mu.Lock()
	j.isDue = false
	s.mu.Unlock()

	err := j.write()

	s.mu.Lock()
	hadFailed := j.failure != nil
	j.failure = err
	if err != nil {
		j.schedule(retryTime)
	}
	s.mu.Unlock()
	switch {
	case err != nil && !hadFailed:
		s.log.Error("state cannot be saved; this is tried again until it can", "state", j.what, "error", err)
		s.changed()
	case err == nil && hadFailed:
		s.log.Info("state is saved again", "state", j.what)
		s.changed()
	}
	return err
}

// Err is the outcome of the last attempt.
func (j *Job) Err() error {
	j.saver.mu.Lock()
	defer j.saver.mu.Unlock()
	return j.failure
}

// schedule needs Saver.mu to be held.
func (j *Job) schedule(pause time.Duration) {
	j.isDue = true
	if !j.isRunning && !j.saver.isClosed {
		j.isRunning = true
		j.saver.running.Go(func() { j.run(pause) })
	}
}

func (j *Job) run(pause time.Duration) {
	for {
		select {
		case <-j.saver.stop:
			return
		case <-time.After(pause):
		}
		if !j.keepsRunning() {
			return
		}
		pause = j.spacing
		if j.Now() != nil {
			pause = retryTime
		}
	}
}

func (j *Job) keepsRunning() bool {
	j.saver.mu.Lock()
	defer j.saver.mu.Unlock()
	j.isRunning = j.isDue
	return j.isRunning
}

// A Failure is state that is not on the disk, and why.
type Failure struct {
	What string
	Err  error
}

// Failures does not touch the disk.
func (s *Saver) Failures() (failures []Failure) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, j := range s.jobs {
		if j.failure != nil {
			failures = append(failures, Failure{j.what, j.failure})
		}
	}
	return failures
}

// Close makes a last attempt at all that is unsaved.
func (s *Saver) Close() {
	s.mu.Lock()
	s.isClosed = true
	s.mu.Unlock()
	close(s.stop)
	s.running.Wait()
	s.mu.Lock()
	due := slices.DeleteFunc(slices.Clone(s.jobs), func(j *Job) bool { return !j.isDue })
	s.mu.Unlock()
	for _, j := range due {
		if err := j.Now(); err != nil {
			s.log.Error("state is lost, since it could not be saved before the rack stopped", "state", j.what, "error", err)
		}
	}
}

// State describes a value that is kept in a JSON file.
type State[T any] struct {
	Path string
	// What and Spacing are as for Saver.Job.
	What    string
	Spacing time.Duration
	// Restore merges in what the file held.
	Restore func(saved T)
	Current func() T
}

// A File is a Job that keeps a State. It never writes over a file that it has not been able to read.
type File struct {
	*Job
	// read does nothing once it has succeeded. Job.writing guards it.
	read func() error
}

// NewFile touches no disk. Call Open next.
func NewFile[T any](s *Saver, state State[T]) *File {
	f := &File{}
	f.read = func() error {
		saved, err := Load[T](state.Path)
		switch {
		case errors.Is(err, ErrSetAside):
			s.log.Error("saved state is lost, unless another rack has it", "state", state.What, "error", err)
		case err != nil:
			return err
		default:
			state.Restore(saved)
		}
		f.read = func() error { return nil }
		return nil
	}
	f.Job = s.Job(state.What, state.Spacing, func() error {
		if err := f.read(); err != nil {
			return err
		}
		return Save(state.Path, state.Current())
	})
	return f
}

// Open restores the state. If the file cannot be read yet, the state is restored as soon as it can.
func (f *File) Open() {
	f.writing.Lock()
	err := f.read()
	f.writing.Unlock()
	if err != nil {
		_ = f.Now() // it reports the failure
	}
}
