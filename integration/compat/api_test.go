//go:build linux

package compat

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"
)

func TestTheReleasedAPIRemains(t *testing.T) {
	packages := list(t)
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		return os.Open(packages[path].Export)
	})
	var exported []types.Object
	for _, path := range slices.Sorted(maps.Keys(packages)) {
		if !isPublic(path) {
			continue
		}
		pkg, err := compiled.Import(path)
		must(t, err)
		for _, name := range pkg.Scope().Names() {
			if token.IsExported(name) {
				exported = append(exported, pkg.Scope().Lookup(name))
			}
		}
	}
	holdToRecord(t, "api.txt", describe(exported))
}

// An api is a list of facts that a program may rely on. A compatible change only
// adds to them.
type api struct {
	facts []string

	// aliases has the public name of each type that is declared in an internal
	// package. The facts use that name, so a type may move behind an alias.
	aliases map[*types.TypeName]types.Object
}

func describe(exported []types.Object) []string {
	a := api{aliases: map[*types.TypeName]types.Object{}}
	for _, o := range exported {
		named, ok := types.Unalias(o.Type()).(*types.Named)
		if _, isType := o.(*types.TypeName); isType && ok && a.aliases[named.Obj()] == nil &&
			strings.Contains(named.String(), "/internal/") {
			a.aliases[named.Obj()] = o
		}
	}
	for _, o := range exported {
		switch o := o.(type) {
		case *types.Const:
			a.add(o, " const %s = %s", a.spell(o.Type()), o.Val().ExactString())
		case *types.Var:
			a.add(o, " var %s", a.spell(o.Type()))
		case *types.Func:
			a.add(o, " %s", a.spell(o.Type()))
		case *types.TypeName:
			a.addType(o)
		}
	}
	return a.facts
}

func (a *api) add(o types.Object, format string, args ...any) {
	a.facts = append(a.facts, nameOf(o)+fmt.Sprintf(format, args...))
}

func nameOf(o types.Object) string {
	if o.Pkg() == nil {
		return o.Name()
	}
	return strings.TrimPrefix(o.Pkg().Path(), module+"/") + "." + o.Name()
}

func (a *api) addType(o *types.TypeName) {
	if target := a.spell(o.Type()); target != nameOf(o) {
		a.add(o, " type = %s", target)
		return
	}
	switch under := o.Type().Underlying().(type) {
	case *types.Struct:
		a.add(o, " type struct")
		if types.Comparable(under) {
			a.add(o, " is comparable")
		}
		a.addFields(o, under)
	case *types.Interface:
		// One fact names all the methods, since one more breaks every implementation.
		var names []string
		for method := range under.Methods() {
			names = append(names, method.Name())
		}
		a.add(o, " type interface { %s }", strings.Join(names, ", "))
	default:
		a.add(o, " type %s", a.spell(under))
	}
	a.addMethods(o, o.Type(), "value")
	a.addMethods(o, types.NewPointer(o.Type()), "pointer")
}

func (a *api) addFields(o *types.TypeName, fields *types.Struct) {
	for i := range fields.NumFields() {
		field := fields.Field(i)
		if field.Exported() {
			a.add(o, ".%s field %s", field.Name(), a.spell(field.Type()))
		}
		if tag := fields.Tag(i); tag != "" && field.Exported() {
			a.add(o, ".%s tag %s", field.Name(), tag)
		}
		if promoted, ok := field.Type().Underlying().(*types.Struct); ok && field.Embedded() {
			a.addFields(o, promoted)
		}
	}
}

func (a *api) addMethods(o *types.TypeName, receiver types.Type, kind string) {
	for method := range types.NewMethodSet(receiver).Methods() {
		if method.Obj().Exported() {
			a.add(o, ".%s %s method %s", method.Obj().Name(), kind, a.spell(method.Type()))
		}
	}
}

// spell writes a type without what no caller can tell: the names of parameters,
// and which of a type's names was used.
func (a *api) spell(t types.Type) string {
	switch t := types.Unalias(t).(type) {
	case *types.Basic:
		return types.Typ[t.Kind()].Name()
	case *types.Named:
		name := nameOf(t.Obj())
		if alias := a.aliases[t.Obj()]; alias != nil {
			name = nameOf(alias)
		}
		for argument := range t.TypeArgs().Types() {
			name += "[" + a.spell(argument) + "]"
		}
		return name
	case *types.Pointer:
		return "*" + a.spell(t.Elem())
	case *types.Slice:
		return "[]" + a.spell(t.Elem())
	case *types.Array:
		return fmt.Sprintf("[%d]%s", t.Len(), a.spell(t.Elem()))
	case *types.Map:
		return fmt.Sprintf("map[%s]%s", a.spell(t.Key()), a.spell(t.Elem()))
	case *types.TypeParam:
		return "(" + a.spell(t.Constraint()) + ")"
	case *types.Signature:
		text := "func(" + a.spellAll(t.Params(), t.Variadic()) + ")"
		if t.Results().Len() > 0 {
			text += " (" + a.spellAll(t.Results(), false) + ")"
		}
		return text
	default:
		return t.String()
	}
}

func (a *api) spellAll(variables *types.Tuple, variadic bool) string {
	var spelt []string
	for v := range variables.Variables() {
		spelt = append(spelt, a.spell(v.Type()))
	}
	if last := len(spelt) - 1; variadic {
		spelt[last] = "..." + strings.TrimPrefix(spelt[last], "[]")
	}
	return strings.Join(spelt, ", ")
}
